#![no_main]

#[expect(dead_code, reason = "each target checks one property")]
#[path = "../../../tests/boundary/properties.rs"]
mod properties;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let scratch = std::env::temp_dir().join(format!("saddle-fuzz-{}.mtx", std::process::id()));
    properties::market(bytes, &scratch);
    std::fs::remove_file(scratch).unwrap();
});
