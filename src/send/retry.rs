//! Trying again for a limited time.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Client, Receipt, SendError, Signal};

const MAX_ATTEMPTS: u32 = 10;
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const MAX_BACKOFF: Duration = Duration::from_secs(5);
/// A server that asks for a longer pause is treated as down.
const MAX_SERVER_DELAY: Duration = Duration::from_secs(300);

impl Client {
    /// Repeats a request that may yet succeed for `patience`, not counting pauses that the server
    /// asked for. `on_retry` hears of each failure and the pause that follows it.
    pub async fn send_with_retries(
        &self,
        signal: Signal,
        body: Bytes,
        mut patience: Duration,
        on_retry: impl Fn(&SendError, Duration),
    ) -> Result<Receipt, SendError> {
        let started = Instant::now();
        let mut backoff = FIRST_BACKOFF;
        for _ in 1..MAX_ATTEMPTS {
            let error = match self.send(signal, body.clone()).await {
                Err(error) if error.is_retryable() => error,
                outcome => return outcome,
            };
            let asked = error.delay.unwrap_or_default();
            if asked > MAX_SERVER_DELAY || started.elapsed() >= patience {
                return Err(error);
            }
            let pause = asked.max(backoff.mul_f64(0.5 + fastrand::f64() / 2.0));
            on_retry(&error, pause);
            tokio::time::sleep(pause).await;
            patience = patience.saturating_add(asked);
            backoff = MAX_BACKOFF.min(backoff * 2);
        }
        self.send(signal, body).await
    }
}
