//! One observation for each real call, however many spans describe it.

mod models;
mod tools;
mod twins;

use super::forest::Forest;

pub(super) fn merge(forest: &mut Forest) {
    models::merge(forest);
    forest.excuse_unread_inputs();
    tools::merge(forest);
}
