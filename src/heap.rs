//! Keeps glibc from hoarding freed memory. Other allocators need no help.

/// Each heap keeps as much as its busiest moment needed, and by default there are eight for each core.
/// As work moves between threads they fill one by one, for weeks. Call this before any thread starts.
pub fn use_one_heap_a_core() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if std::env::var_os("MALLOC_ARENA_MAX").is_none() {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // SAFETY: the call only sets a number.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, cores as libc::c_int) };
    }
}

pub fn release_freed_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call touches no memory that is in use.
    unsafe {
        libc::malloc_trim(0);
    }
}
