#![no_main]

#[expect(dead_code, reason = "each target checks one property")]
#[path = "../../../tests/boundary/properties.rs"]
mod properties;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    properties::import(bytes);
});
