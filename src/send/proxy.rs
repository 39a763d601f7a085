//! Which proxy a server is reached through. Both protocols ask here.

use hyper_util::client::proxy::matcher::{Intercept, Matcher};
use url::{Host, Url};

/// By `HTTPS_PROXY`, `HTTP_PROXY`, `ALL_PROXY` and `NO_PROXY`.
pub(crate) fn from_environment(endpoint: &Url) -> Option<Intercept> {
    choose(&Matcher::from_env(), endpoint)
}

/// This machine is never reached through a proxy, which would be handed the key for nothing.
fn choose(rules: &Matcher, endpoint: &Url) -> Option<Intercept> {
    let is_local = |address: std::net::IpAddr| address.is_loopback() || address.is_unspecified();
    let is_this_machine = match endpoint.host()? {
        Host::Domain(name) => name.trim_end_matches('.').rsplit('.').next() == Some("localhost"),
        Host::Ipv4(address) => is_local(address.into()),
        Host::Ipv6(address) => is_local(address.to_canonical()),
    };
    let origin = endpoint.origin().ascii_serialization().parse().ok()?;
    rules.intercept(&origin).filter(|_| !is_this_machine)
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpListener;

    use super::*;
    use crate::send::{Client, Config, Protocol, Signal};

    #[test]
    fn the_scheme_chooses_the_proxy_and_this_machine_has_none() {
        let rules = Matcher::builder().http("plain.invalid").https("tls.invalid").no("own.invalid");
        let rules = rules.build();
        for (endpoint, proxy) in [
            ("http://far.invalid:4317", Some("plain.invalid")),
            ("https://far.invalid/otlp", Some("tls.invalid")),
            ("http://localhost.far.invalid", Some("plain.invalid")),
            ("https://otlp.own.invalid", None),
            ("http://LOCALHOST:4318", None),
            ("http://app.localhost.", None),
            ("https://127.0.0.2", None),
            ("http://[::1]:4317", None),
            ("http://[::ffff:127.0.0.1]", None),
        ] {
            let chosen = choose(&rules, &endpoint.parse().unwrap());
            assert_eq!(chosen.as_ref().and_then(|it| it.uri().host()), proxy, "{endpoint}");
        }
    }

    #[tokio::test]
    async fn both_protocols_go_through_the_chosen_proxy_with_its_password() {
        for (protocol, method) in [(Protocol::Grpc, "connect"), (Protocol::HttpProtobuf, "post")] {
            let proxy = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
            let target = server.local_addr().unwrap().to_string();
            let mut config = Config::new(&format!("http://{target}"), protocol).unwrap();
            let rules =
                Matcher::builder().all(format!("http://a:b@{}", proxy.local_addr().unwrap()));
            config.proxy = rules.build().intercept(&config.endpoint.as_str().parse().unwrap());
            config.timeout = Duration::from_secs(90);

            let client = Client::new(&config).unwrap();
            let refusing = async {
                let (mut stream, mut head) = (proxy.accept().await.unwrap().0, Vec::new());
                while !head.ends_with(b"\r\n\r\n") {
                    head.push(stream.read_u8().await.unwrap());
                }
                stream.write_all(b"HTTP/1.1 503 No\r\ncontent-length: 0\r\n\r\n").await.unwrap();
                String::from_utf8(head).unwrap().to_lowercase()
            };
            let (answer, head) = tokio::join!(client.send(Signal::Traces, "".into()), refusing);
            assert!(answer.unwrap_err().is_retryable());
            assert!(head.starts_with(method) && head.contains(&target), "{head}");
            assert!(head.contains("proxy-authorization: basic ytpi"), "{head}");
        }
    }
}
