//! The viewer's files, built into the binary. They hold no data: the page asks the API for it.

use axum::Router;
use axum::http::header;
use axum::routing::get;

/// Nothing loads from elsewhere, nothing inline runs, and no string can become markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

/// The path, content type and text of each file.
macro_rules! assets {
    ($($kind:literal: $($name:literal)*;)*) => {
        [$($((concat!("/assets/", $name), $kind, include_str!(concat!("assets/", $name))),)*)*]
    };
}

pub(crate) fn routes() -> Router {
    let page = ("/", "text/html; charset=utf-8", include_str!("assets/index.html"));
    let assets = assets! {
        "image/svg+xml": "icon.svg";
        "text/css; charset=utf-8": "calls.css" "charts.css" "list.css" "markdown.css" "page.css"
            "run.css";
        "text/javascript; charset=utf-8": "api.js" "app.js" "charts.js" "columns.js" "content.js"
            "conversation.js" "dom.js" "format.js" "inspector.js" "list.js" "markdown.js"
            "outline.js" "overview.js" "parse.js" "run.js" "sources.js" "timeline.js";
    };
    assets.into_iter().chain([page]).fold(Router::new(), |router, (path, kind, text)| {
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(async move || (headers, text)))
    })
}
