fn main() -> std::process::ExitCode {
    rainmerge::run()
}
