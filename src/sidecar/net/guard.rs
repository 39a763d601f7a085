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

/// What a route needs its client to be allowed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Right {
    Send,
    All,
}

/// Puts `routes` behind the tokens, if there are any. With only the one for sending, nobody can read.
pub(crate) fn require_token(routes: Router, access: &Access, right: Right) -> Router {
    if access.is_open() || !routes.has_routes() {
        return routes;
    }
    routes.route_layer(from_fn_with_state((Arc::new(access.clone()), right), check_token))
}

async fn check_token(
    State((access, right)): State<(Arc<Access>, Right)>,
    request: Request,
    next: Next,
) -> Response {
    let value = request.headers().get(AUTHORIZATION).map(|value| value.as_bytes());
    let parts = value.and_then(|value| value.split_at_checked("Bearer ".len()));
    let given = parts.filter(|(scheme, _)| scheme.eq_ignore_ascii_case(b"Bearer "));
    let has = |token: &Option<String>| {
        let both = given.zip(token.as_deref());
        both.is_some_and(|((_, given), token)| given.trim_ascii().ct_eq(token.as_bytes()).into())
    };
    let is_sender = has(&access.send_token);
    if has(&access.token) || (is_sender && right == Right::Send) {
        return next.run(request).await;
    }
    let advice = if is_sender {
        "this token can only send; reading and erasing need the one of --token"
    } else {
        "send the header `Authorization: Bearer TOKEN`"
    };
    refuse(request, Status::unauthenticated(advice))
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
