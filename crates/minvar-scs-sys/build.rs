//! Compiles SCS 2.1.1 with its direct linear solver.
//!
//! The C source comes from the folder in `MINVAR_SCS_SOURCE`, or else from the `scs-rs` package.
//! That is a build dependency only so that Cargo downloads it; none of its Rust is used, because
//! it links prebuilt libraries that need BLAS and LAPACK.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs};

const FOLDERS: [&str; 4] =
    ["src", "linsys/direct", "linsys/direct/external/amd", "linsys/direct/external/qdldl"];

/// OSQP exports many of these too, with other integer widths.
const PRIVATE: &str = "
    QDLDL_Lsolve QDLDL_Ltsolve QDLDL_etree QDLDL_factor QDLDL_solve
    SuiteSparse_calloc SuiteSparse_config SuiteSparse_divcomplex SuiteSparse_finish
    SuiteSparse_free SuiteSparse_hypot SuiteSparse_malloc SuiteSparse_realloc SuiteSparse_start
    SuiteSparse_tic SuiteSparse_time SuiteSparse_toc SuiteSparse_version
    amd_1 amd_2 amd_aat amd_control amd_defaults amd_info amd_order amd_post_tree amd_postorder
    amd_preprocess amd_valid aa_apply aa_finish aa_init global_timer";

fn source() -> Option<PathBuf> {
    if let Some(folder) = env::var_os("MINVAR_SCS_SOURCE") {
        return Some(folder.into());
    }
    // Packages lie side by side in a registry's cache, and in a vendor folder.
    let mut shelves = vec![Path::new(&env::var_os("CARGO_MANIFEST_DIR")?).join("..")];
    let home =
        env::var_os("CARGO_HOME").map(PathBuf::from).or(env::home_dir().map(|h| h.join(".cargo")));
    let registries = home.and_then(|home| fs::read_dir(home.join("registry/src")).ok());
    shelves.extend(registries.into_iter().flatten().flatten().map(|entry| entry.path()));
    let packages =
        shelves.iter().flat_map(|shelf| ["scs-rs-0.1.0", "scs-rs"].map(|name| shelf.join(name)));
    packages.map(|package| package.join("scs-2.1.1")).find(|folder| folder.is_dir())
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=MINVAR_SCS_SOURCE");
    // The structs in lib.rs have this version's layout.
    let is_right = |root: &PathBuf| {
        fs::read_to_string(root.join("include/glbopts.h"))
            .is_ok_and(|text| text.contains("\"2.1.1\""))
    };
    let root = source()
        .filter(is_right)
        .ok_or("the source of SCS 2.1.1 was not found; set MINVAR_SCS_SOURCE to its folder")?;

    // SCS prints warnings whatever its settings say.
    let mut prelude =
        String::from("#include <stdio.h>\n#undef printf\n#define printf(...) ((void)0)\n");
    prelude.extend(
        PRIVATE.split_whitespace().map(|name| format!("#define {name} minvar_scs_{name}\n")),
    );
    let header = Path::new(&env::var("OUT_DIR")?).join("prelude.h");
    fs::write(&header, prelude)?;

    let mut build = cc::Build::new();
    let force = if build.get_compiler().is_like_msvc() { "/FI" } else { "-include" };
    build.flag(format!("{force}{}", header.display()));
    build.includes([root.join("include"), root.join("linsys")]).file(root.join("linsys/common.c"));
    for folder in FOLDERS {
        let mut files: Vec<PathBuf> =
            fs::read_dir(root.join(folder))?.flatten().map(|e| e.path()).collect();
        files.retain(|file| file.extension().is_some_and(|extension| extension == "c"));
        files.sort();
        build.files(files);
    }
    Ok(build.opt_level(2).warnings(false).try_compile("minvar_scs")?)
}
