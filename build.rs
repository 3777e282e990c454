//! Assembles `asm/`, and generates `include/gc.h` from the doc comments and signatures in
//! `src/api/`.

use std::{env, fs};

fn main() {
    let target = env::var("TARGET").expect("cargo names the target");
    if !(target.starts_with("x86_64-") && target.ends_with("-linux-gnu")) {
        println!(
            "cargo::error=Tidemark runs only on AMD64 (x86-64) Linux with glibc, not on {target}"
        );
        return;
    }
    for input in ["asm", "src/api", "cbindgen.toml", "include/gc.h"] {
        println!("cargo::rerun-if-changed={input}");
    }
    println!("cargo::rustc-link-arg=-Wl,-soname,libtidemark.so.1");
    assemble();
    #[cfg(feature = "c-api")]
    generate_header();
}

fn assemble() {
    let sources = fs::read_dir("asm")
        .expect("asm/ exists")
        .map(|file| file.expect("it can be listed").path());
    cc::Build::new().files(sources).warnings(false).compile("tidemark_asm");
}

/// The file is written only if it would change.
#[cfg(feature = "c-api")]
fn generate_header() {
    // The C functions appear in the header in this order.
    const API: [&str; 8] =
        ["regions", "allocation", "stats", "roots", "types", "weak", "threads", "inspect"];

    let mut config = cbindgen::Config::from_file("cbindgen.toml").expect("cbindgen.toml is valid");
    config.trailer = Some(fs::read_to_string("src/api/inline.h").expect("it can be read"));
    API.iter()
        .fold(cbindgen::Builder::new(), |builder, name| {
            builder.with_src(format!("src/api/{name}.rs"))
        })
        .with_config(config)
        .generate()
        .expect("src/api/ parses")
        .write_to_file("include/gc.h");
}
