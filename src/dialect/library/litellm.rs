//! LiteLLM, as a library and as a gateway.

use super::*;

pub(super) const DIALECT: Dialect = Dialect {
    keys: &[
        (Cost, &["litellm.cost.total"]),
        (InputCost, &["litellm.cost.input"]),
        (OutputCost, &["litellm.cost.output"]),
        (CacheHit, &["litellm.cache_hit"]),
    ],
    placeholders: &["redacted-by-litellm"],
    own_names: &["litellm", "litellm_proxy"],
    ..Dialect::EMPTY
};
