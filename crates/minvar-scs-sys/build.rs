//! Compiles SCS 2.1.1 with its direct linear solver.
//!
//! The C source comes from the folder in `MINVAR_SCS_SOURCE`, or else from the `scs-rs` package.
//! That is a build dependency only so that Cargo downloads it; none of its Rust is used, because
//! it links prebuilt libraries that need BLAS and LAPACK.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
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

/// A package that depends on `scs-rs` alone. Asking about this one itself would make Cargo resolve
/// its whole workspace, or write a lock file among the downloaded sources.
const PROBE: &str = "[package]\nname = 'probe'\nedition = '2024'\n[lib]\npath = 'lib.rs'\n\
    [dependencies]\nscs-rs = '=0.1.0'\n[workspace]\n";

/// Asks Cargo where it has put `scs-rs`. The folder that Cargo runs in decides which of the user's
/// settings it sees, such as a vendor folder or a mirror.
fn ask_cargo(out: &Path, within: &Path) -> Result<PathBuf, Box<dyn Error>> {
    let probe = out.join("probe");
    fs::create_dir_all(&probe)?;
    fs::write(probe.join("Cargo.toml"), PROBE)?;
    let answer = Command::new(env::var("CARGO")?)
        .args(["metadata", "--offline", "--format-version", "1", "--manifest-path"])
        .arg(probe.join("Cargo.toml"))
        .current_dir(within)
        .output()?;
    if !answer.status.success() {
        return Err(String::from_utf8_lossy(&answer.stderr).into());
    }
    let metadata: serde_json::Value = serde_json::from_slice(&answer.stdout)?;
    let mut packages = metadata["packages"].as_array().into_iter().flatten();
    let package = packages.find(|package| package["name"] == "scs-rs");
    let manifest = package.and_then(|package| package["manifest_path"].as_str());
    Ok(Path::new(manifest.ok_or("Cargo does not list scs-rs")?).with_file_name("scs-2.1.1"))
}

fn source(out: &Path) -> Result<PathBuf, Box<dyn Error>> {
    if let Some(folder) = env::var_os("MINVAR_SCS_SOURCE") {
        return Ok(folder.into());
    }
    let here = PathBuf::from(env::var("CARGO_MANIFEST_DIR")?);
    ask_cargo(out, &here).or_else(|_| ask_cargo(out, out)).or_else(|cause| {
        // A vendor folder that was named only on Cargo's command line has it beside this package.
        let beside =
            ["scs-rs", "scs-rs-0.1.0"].map(|name| here.with_file_name(name).join("scs-2.1.1"));
        beside.into_iter().find(|folder| folder.is_dir()).ok_or(cause)
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-env-changed=MINVAR_SCS_SOURCE");
    let (out, hint) = (PathBuf::from(env::var("OUT_DIR")?), "set MINVAR_SCS_SOURCE to its folder");
    let root = source(&out)
        .map_err(|cause| format!("the source of SCS 2.1.1 was not found; {hint}: {cause}"))?;
    // The structs in lib.rs have this version's layout.
    let options = fs::read_to_string(root.join("include/glbopts.h"));
    if !options.is_ok_and(|text| text.contains("\"2.1.1\"")) {
        return Err(format!("{} is not the source of SCS 2.1.1; {hint}", root.display()).into());
    }

    // SCS prints warnings whatever its settings say.
    let mut prelude =
        String::from("#include <stdio.h>\n#undef printf\n#define printf(...) ((void)0)\n");
    prelude.extend(
        PRIVATE.split_whitespace().map(|name| format!("#define {name} minvar_scs_{name}\n")),
    );
    let header = out.join("prelude.h");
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
