#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| cdni_fuzz::frame(input));
