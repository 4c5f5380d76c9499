//! Generates the C header into `OUT_DIR`, where a test compares it with the committed one, and names the library.
//! With the feature `mpi`, it also compiles the calls to MPI.

use std::env::var;
use std::error::Error;
use std::process::Command;

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/ffi");
    println!("cargo::rerun-if-changed=cbindgen.toml");
    let config = cbindgen::Config::from_file("cbindgen.toml")?;
    let header = cbindgen::Builder::new().with_config(config).with_src("src/ffi/mod.rs").generate()?;
    header.write_to_file(format!("{}/saddle.h", var("OUT_DIR")?));

    if var("CARGO_CFG_TARGET_OS")? == "linux" {
        println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libsaddle.so.{}", var("CARGO_PKG_VERSION_MAJOR")?);
    }
    if var("CARGO_FEATURE_MPI").is_ok() {
        compile_mpi_calls(&var("OUT_DIR")?)?;
    }
    Ok(())
}

fn compile_mpi_calls(out: &str) -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/runtime/mpi.c");
    println!("cargo::rerun-if-env-changed=MPICC");
    let (mpicc, object) = (var("MPICC").unwrap_or("mpicc".into()), format!("{out}/mpi.o"));
    run(&mpicc, &["-std=c99", "-O2", "-fPIC", "-c", "src/runtime/mpi.c", "-o", &object])?;
    run("ar", &["crs", &format!("{out}/libsaddle_ranks.a"), &object])?;
    println!("cargo::rustc-link-search=native={out}");
    println!("cargo::rustc-link-lib=static=saddle_ranks");
    // The wrappers of Open MPI, MPICH and their descendants all show their command line this way.
    for word in run(&mpicc, &["-show"]).unwrap_or_default().split_whitespace() {
        match word.split_at_checked(2) {
            Some(("-L", folder)) => println!("cargo::rustc-link-search=native={folder}"),
            Some(("-l", library)) => println!("cargo::rustc-link-lib={library}"),
            _ => (),
        }
    }
    Ok(())
}

fn run(program: &str, arguments: &[&str]) -> Result<String, Box<dyn Error>> {
    let output = Command::new(program).args(arguments).output().map_err(|cause| format!("{program}: {cause}"))?;
    if !output.status.success() {
        return Err(format!("{program} failed: {}", String::from_utf8_lossy(&output.stderr)).into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
