//! The gRPC code is committed, so that a build needs no `protoc`.

use std::path::Path;
use std::{env, fs};

use tonic_prost_build::{Builder, configure};

fn generate(builder: Builder) -> String {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("proto");
    let descriptors = protox::compile(["spanbridge/v1/traces.proto"], [root]).unwrap();
    let directory = tempfile::tempdir().unwrap();
    builder.out_dir(directory.path()).compile_fds(descriptors).unwrap();
    fs::read_to_string(directory.path().join("spanbridge.v1.rs")).unwrap()
}

#[test]
fn the_generated_code_matches_the_proto_file() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/sidecar/api/grpc/generated.rs");
    let code = generate(configure().build_client(false).build_server(false));
    if env::var_os("SPANBRIDGE_REGENERATE").is_some() {
        fs::write(&path, &code).unwrap();
    }
    let committed = fs::read_to_string(path).unwrap();
    assert!(committed == code, "run `SPANBRIDGE_REGENERATE=1 cargo test --test sidecar generated`");
}
