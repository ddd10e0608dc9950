//! Exported C under other compilers and flags. Those that need more than `cc` are ignored unless
//! asked for, as `.ci/run` does.

use super::bench::{compiler, shell};
use super::single;
use crate::common::{case, load};
use crate::equations;
use minvar::{ExportOptions, Model, Options, Precision, export};
use std::fs;
use tempfile::TempDir;

const REGROUPING: [&str; 2] =
    ["-O2 -funsafe-math-optimizations", "-O3 -ffast-math -fno-finite-math-only"];

fn exported(model: &Model, form: ExportOptions) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    export(model, &Options::default(), &form).unwrap().write(&folder).unwrap();
    folder
}

/// An hour at 1 kHz without a reading, in which 0.1 A takes 0.04 of 2.5 Ah.
const HOUR: &str = "#include \"est.h\"\n#include <math.h>\n#include <stdio.h>\n\
    int main(void) { est_t e; est_real x[1]; const est_real y[1] = {NAN}, u[1] = {0.1f}; est_init(&e);\n\
    for (long k = 0; k <= 3600000; k++) if (est_step(&e, y, u, x, 0)) return 1;\n\
    printf(\"%.4f %d\", (double)x[0], est_check_build()); return 0; }\n";

fn assert_charge_falls(cc: &str, flags: &[&str]) {
    let folder =
        exported(&Model::from_file(case("faults/slow_charge/model.toml")).unwrap(), single());
    fs::write(folder.path().join("main.c"), HOUR).unwrap();
    for flags in flags {
        let command = format!("{cc} {flags} -c est.c && {cc} main.c est.o -lm && ./a.out");
        assert_eq!(shell(folder.path(), &command), "0.8600 0", "{flags}");
    }
}

#[test]
fn a_slow_change_survives_flags_that_regroup_sums() {
    assert_charge_falls("${CC:-cc}", &REGROUPING);
}

#[test]
fn the_self_test_passes_under_those_flags_and_probes_what_they_could_break() {
    let (model, log) = equations::load("rover");
    let folder = exported(&model, single().self_test(log));
    let source = fs::read_to_string(folder.path().join("est.c")).unwrap();
    for (old, new, flags, expected) in [
        ("", "", REGROUPING[1], "passed"),
        (
            "volatile real stored",
            "real stored",
            REGROUPING[0],
            "FAILED: the compiler's flags break compensated",
        ),
        (
            "#include <math.h>",
            "#include <math.h>\n#undef isnan\n#define isnan(x) 0",
            "",
            "FAILED: the compiler's flags break NaN",
        ),
    ] {
        fs::write(folder.path().join("est.c"), source.replacen(old, new, 1)).unwrap();
        let printed =
            shell(folder.path(), &format!("${{CC:-cc}} {flags} *.c -lm && {{ ./a.out; true; }}"));
        assert!(printed.starts_with(expected), "{printed}");
    }
    assert!(
        shell(folder.path(), "${CC:-cc} -ffast-math -c est.c 2>&1; true")
            .contains("NaN marks a missing reading")
    );
}

#[test]
#[ignore = "needs clang"]
fn clang_keeps_the_sums_and_refuses_to_do_without_nan() {
    assert_charge_falls("clang", &REGROUPING);
    let folder = exported(&minvar::examples::reactor(), single());
    shell(folder.path(), &format!("CC=clang; {} -O2 -c est.c", compiler(Precision::Single)));
    for flags in ["-ffp-model=fast", "-fno-honor-nans", "-fno-honor-infinities"] {
        let said =
            shell(folder.path(), &format!("clang -O2 {flags} -c est.c 2>&1 || echo refused"));
        assert!(
            said.contains("NaN marks a missing reading") && said.ends_with("refused\n"),
            "{flags}"
        );
    }
}

#[test]
#[ignore = "needs avr-gcc"]
fn a_double_of_32_bits_is_refused() {
    let build = |form| {
        let folder = exported(&minvar::examples::reactor(), form);
        shell(
            folder.path(),
            "avr-gcc -mmcu=atmega2560 -std=c99 -Os -c est.c 2>&1 && echo built; true",
        )
    };
    assert!(build(ExportOptions::default()).contains("export with --precision single"));
    assert!(build(single()).ends_with("built\n"));
}

#[test]
#[ignore = "needs a C++ compiler"]
fn the_header_can_be_included_from_cpp() {
    let folder = exported(&load("simplex").0, single());
    let main = "#include \"est.h\"\n#include \"est.h\"\nint main() { est_t e; est_init(&e); return est_check_build(); }\n";
    fs::write(folder.path().join("main.cpp"), main).unwrap();
    shell(
        folder.path(),
        "cc -c est.c && c++ -std=c++11 -Wall -Wextra -Werror -pedantic main.cpp est.o -lm && ./a.out",
    );
}

#[test]
#[ignore = "needs arm-none-eabi-gcc"]
fn the_compiler_for_a_cortex_has_no_warning() {
    let correlated = "states = ['x']\noutputs = ['y', 'z']\nA = [[1]]\nC = [[1], [1]]\nQ = 1\nR = [[1, 0.5], [0.5, 1]]\n\
        prior = { mean = 0, covariance = 1 }";
    for model in [Model::from_toml(correlated).unwrap(), equations::load("batch").0] {
        let flags = "-mcpu=cortex-m4 -mfloat-abi=hard -mfpu=fpv4-sp-d16 -c est.c";
        let command = format!("{} {flags}", compiler(Precision::Single));
        shell(
            exported(&model, single()).path(),
            &format!("CC=arm-none-eabi-gcc; {command} -Os && {command} -O3"),
        );
    }
}
