"""Plants faults of structure in small crates, and checks that they and nothing else are found."""

import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SCRIPT = Path(__file__).resolve().with_name("check_structure.py")
CIRCLE = ["import circle: a.rs -> b.rs -> a.rs"]


class StructureTest(unittest.TestCase):
    def faults(self, files, *options):
        """Runs the check on a crate of these files, and returns the lines that it reports."""
        with tempfile.TemporaryDirectory() as folder:
            for name, source in files.items():
                file = Path(folder, f"{name}.rs")
                file.parent.mkdir(exist_ok=True)
                file.write_text(source)
            command = [sys.executable, SCRIPT, "lib.rs", *options]
            result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        self.assertEqual(result.returncode, 1 if result.stderr else 0, result.stderr)
        return result.stderr.splitlines()

    def faults_with_b(self, source, **more):
        """Checks a crate in which a.rs imports b.rs, and b.rs also has `source`."""
        files = {
            "lib": "mod a; mod b; pub use a::A as Alias; pub use a::*;",
            "a": "use crate::b::B; pub struct A(B); pub fn make() {}",
            "b": "pub struct B;\n" + source,
        }
        return self.faults(files | more)

    def faults_with_impls(self, *impls):
        """Checks a crate in which each of `impls` has a file, beside the type's own."""
        files = {f"m{n}": f"use crate::t::T; {source}" for n, source in enumerate(impls)}
        files["t"] = "pub struct T<X>(X); impl<X> T<X> {}"
        return self.faults(files | {"lib": "".join(f"mod {name};" for name in files)})

    def test_a_circle_is_found_however_it_is_written(self):
        for source in [
            "use crate::a::A;",
            "use super::{a::{self, A as Other}, b::B as Same,};",
            "use crate::a::*;",
            "pub use crate::a::A; fn f(_: *const A) {}",
            "use crate::Alias;",
            "use crate::make;",
            "fn f() { crate::a::make() }",
            "fn f(_: Vec<super::a::A>) {}",
            "pub use crate::a::A; fn f(_: A) {}",
            "mod inner { use super::super::a::A; }",
            "#[cfg(test)] mod tests { fn f() {} } use crate::a::A;",
            "struct S { #[cfg(test)] x: u8 } use crate::a::A;",
            "const C: char = '\"'; fn f<'x>(_: &'x crate::a::A) { \"//\"; }",
        ]:
            with self.subTest(source):
                self.assertEqual(self.faults_with_b(source), CIRCLE)

    def test_what_imports_nothing_makes_no_circle(self):
        for source in [
            "/// See [`crate::a::A`].\nfn f() {}",
            "/* /* nested */ use crate::a::A; */",
            'const S: [&str; 2] = ["\\" crate::a::A", r#"" crate::a::A"#];',
            "pub(in crate::a) fn f() {}",
            "pub use crate::a::A;",
            "fn f() -> impl Sized + use<> {}",
        ]:
            with self.subTest(source):
                self.assertEqual(self.faults_with_b(source), [])

    def test_code_for_tests_is_ignored(self):
        in_own_file = {"b/checks": "use crate::a::A; use super::B;"}
        for source in [
            "#[cfg(test)] mod checks { fn f() {} use crate::a::A; }",
            "#[cfg(test)] #[allow(unused)] pub(crate) mod checks; fn f() { checks::g() }",
            "#[cfg(test)] use crate::a::A;",
        ]:
            with self.subTest(source):
                self.assertEqual(self.faults_with_b(source, **in_own_file), [])

    def test_a_folder_may_pass_names_between_its_files(self):
        files = {
            "lib": "mod f;",
            "f/mod": "mod high; mod low; pub use high::High; pub use low::Low;",
            "f/high": "use super::Low; pub struct High(Low);",
            "f/low": "pub struct Low;",
        }
        self.assertEqual(self.faults(files), [])
        files["f/low"] = "pub struct Low(Box<crate::f::High>);"
        self.assertEqual(self.faults(files), ["import circle: f/high.rs -> f/low.rs -> f/high.rs"])

    def test_a_long_circle_is_reported_once(self):
        files = {"lib": "mod a; mod b; mod c;", "a": "use crate::b;", "b": "use crate::c;"}
        found = self.faults(files | {"c": "use crate::a;"})
        self.assertEqual(found, ["import circle: a.rs -> b.rs -> c.rs -> a.rs"])

    def test_an_import_can_be_allowed_only_while_it_exists(self):
        files = {"lib": "mod a; mod b;", "a": "use crate::b;", "b": "use crate::a;"}
        allow = ["--allow", "b.rs", "a.rs"]
        self.assertEqual(self.faults(files, *allow), [])
        found = self.faults(files | {"b": ""}, *allow)
        self.assertEqual(found, ["needless --allow: b.rs doesn't import a.rs"])

    def test_a_type_with_methods_in_four_files_is_found(self):
        found = self.faults_with_impls(
            "impl T<u8> {}", "impl<F: Fn() -> u8> T<F> where F: Copy {}", "impl crate::t::T<()> {}"
        )
        self.assertEqual(len(found), 1)
        self.assertRegex(found[0], "`T` has methods in 4 files.*: m0.rs, m1.rs, m2.rs, t.rs$")

    def test_only_inherent_methods_of_the_same_type_count(self):
        found = self.faults_with_impls(
            "impl T<u8> {} impl T<u16> {}",
            "impl T<u32> {}",
            "impl<X> From<X> for T<X> {}",
            "#[cfg(test)] impl T<u64> {}",
            "mod other { struct T; impl T {} }",
        )
        self.assertEqual(found, [])


if __name__ == "__main__":
    unittest.main()
