//! Generates the C header into `OUT_DIR`, where a test compares it with the committed one, and names the library.

use std::env::var;
use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/ffi");
    println!("cargo::rerun-if-changed=cbindgen.toml");
    let config = cbindgen::Config::from_file("cbindgen.toml")?;
    let header = cbindgen::Builder::new().with_config(config).with_src("src/ffi/mod.rs").generate()?;
    header.write_to_file(format!("{}/saddle.h", var("OUT_DIR")?));

    if var("CARGO_CFG_TARGET_OS")? == "linux" {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libsaddle.so.{}", var("CARGO_PKG_VERSION_MAJOR")?);
    }
    Ok(())
}
