//! Certificates for both transports.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use super::answer::SendError;
use super::config::{Config, ConfigError};

pub(super) fn read_pem(path: &Path) -> Result<Vec<u8>, ConfigError> {
    std::fs::read(path).map_err(|error| unusable(path, error))
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, ConfigError> {
    match CertificateDer::pem_slice_iter(&read_pem(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if certificates.is_empty() => Err(unusable(path, "no PEM certificate")),
        found => found.map_err(|error| unusable(path, error)),
    }
}

/// The system's authorities and the configured ones; none when TLS is not used.
pub(super) fn roots(config: &Config) -> Result<RootCertStore, ConfigError> {
    let mut roots = RootCertStore::empty();
    if config.uses_tls() {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if let Some(path) = &config.certificate {
            for certificate in certificates(path)? {
                roots.add(certificate).map_err(|error| unusable(path, error))?;
            }
        }
    }
    Ok(roots)
}

pub(super) fn client_config(config: &Config) -> Result<ClientConfig, ConfigError> {
    #[allow(deprecated, reason = "the other provider needs CMake on some platforms")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(error)?
        .with_root_certificates(roots(config)?);
    let Some((chain, key)) = &config.identity else {
        return Ok(builder.with_no_client_auth());
    };
    let key = PrivateKeyDer::from_pem_slice(&read_pem(key)?).map_err(|cause| unusable(key, cause));
    builder.with_client_auth_cert(certificates(chain)?, key?).map_err(error)
}

fn unusable(path: &Path, cause: impl Display) -> ConfigError {
    ConfigError(format!("cannot use {}: {cause}", path.display()))
}

pub(super) fn error(error: impl std::error::Error + 'static) -> ConfigError {
    ConfigError(format!("cannot set up TLS: {}", SendError::transport(&error)))
}
