//! Who gets an answer.

use std::net::IpAddr;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{AUTHORIZATION, HOST};
use axum::http::uri::Authority;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use subtle::ConstantTimeEq;
use tonic::Status;

use super::reply::{Encoding, discard};
use crate::sidecar::config::Access;

/// Puts `routes` behind the token, if there is one.
pub(crate) fn require_token(routes: Router, access: &Access) -> Router {
    let Some(token) = access.token.as_deref() else { return routes };
    routes.route_layer(from_fn_with_state(Arc::from(token), check_token))
}

async fn check_token(State(token): State<Arc<str>>, request: Request, next: Next) -> Response {
    let value = request.headers().get(AUTHORIZATION).map(|value| value.as_bytes());
    let is_right = value.and_then(|value| value.split_at_checked("Bearer ".len())).is_some_and(
        |(scheme, given)| {
            scheme.eq_ignore_ascii_case(b"Bearer ")
                && given.trim_ascii().ct_eq(token.as_bytes()).into()
        },
    );
    if is_right {
        return next.run(request).await;
    }
    refuse(request, Status::unauthenticated("send the header `Authorization: Bearer TOKEN`"))
}

/// Refuses other names than this machine's. Any web page can point its own name at 127.0.0.1, and
/// its scripts could then read the answers.
pub(super) fn require_local_host(routes: Router, access: &Access) -> Router {
    routes.layer(from_fn_with_state(Arc::from(access.hosts.as_slice()), check_host))
}

async fn check_host(
    State(allowed): State<Arc<[String]>>,
    request: Request,
    next: Next,
) -> Response {
    let in_header = request.headers().get(HOST).map(|value| value.as_bytes().try_into().ok());
    let in_target = request.uri().authority().cloned().map(Some);
    let is_known = |authority: Option<Authority>| {
        authority.is_some_and(|authority| {
            let host = authority.host().trim_end_matches('.');
            is_local(host) || allowed.iter().any(|name| name.eq_ignore_ascii_case(host))
        })
    };
    if in_header.into_iter().chain(in_target).all(is_known) {
        return next.run(request).await;
    }
    refuse(request, Status::permission_denied("this Host is not served; see --allow-host"))
}

fn is_local(host: &str) -> bool {
    match host.trim_matches(['[', ']']).parse::<IpAddr>() {
        Ok(address) => address.to_canonical().is_loopback() || address.is_unspecified(),
        Err(_) => host.rsplit('.').next().is_some_and(|top| top.eq_ignore_ascii_case("localhost")),
    }
}

pub(super) fn refuse(request: Request, status: Status) -> Response {
    let encoding = Encoding::of(request.headers());
    discard(request.into_body());
    encoding.refuse(status)
}
