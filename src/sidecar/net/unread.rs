//! Cutting off a client that does not read, so that the memory of its answer comes free.
//!
//! A limit on writes to the socket would miss a client that reads a byte now and then, and one that
//! stalls a single HTTP/2 stream. So the limit is on how long each piece of a body lives.

use std::time::Duration;

use axum::body::Body;
use bytes::Bytes;
use http_body_util::BodyExt;
use tokio_util::sync::CancellationToken;

use crate::sidecar::budget::guarded;

/// Not worth a timer. The answers to export requests are this small.
const TRIVIAL_BYTES: usize = 256;

/// Cancels `too_slow` if a piece of the body has not been sent within `patience`.
pub(super) fn watch(body: Body, patience: Duration, too_slow: CancellationToken) -> Body {
    let watch_piece = move |piece: Bytes| {
        if piece.len() <= TRIVIAL_BYTES {
            return piece;
        }
        let (sent, too_slow) = (CancellationToken::new(), too_slow.clone());
        let piece = guarded(piece, sent.clone().drop_guard());
        tokio::spawn(async move {
            if tokio::time::timeout(patience, sent.cancelled()).await.is_err() {
                too_slow.cancel();
            }
        });
        piece
    };
    Body::new(body.map_frame(move |frame| frame.map_data(&watch_piece)))
}
