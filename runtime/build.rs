//! Tells the compiler's build script where these sources are, wherever Cargo has unpacked them.

fn main() {
    // Read when this runs, not when it is compiled, since a target folder can be copied.
    let root = std::env::var("CARGO_MANIFEST_DIR").expect("Cargo sets it");
    println!("cargo::metadata=root={root}");
    println!("cargo::rustc-check-cfg=cfg(standalone)");
    println!("cargo::rerun-if-changed=build.rs");
}
