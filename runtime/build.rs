//! Tells the compiler's build script where these sources are, wherever Cargo has unpacked them.

fn main() {
    // A target folder that is copied from another checkout keeps that one's path until this file is touched.
    let root = std::env::var("CARGO_MANIFEST_DIR").expect("Cargo sets it");
    println!("cargo::metadata=root={root}");
    println!("cargo::rustc-check-cfg=cfg(standalone)");
    println!("cargo::rerun-if-changed=build.rs");
}
