//! A file in memory that survives being cut short.
//!
//! Touching a page that its file no longer has raises SIGBUS, which would end the process without a word. The
//! handler here puts zeros in place of that mapping and marks it as torn, so that its reader can give an error.

use std::ffi::{c_int, c_void};
use std::fs::File;
use std::io;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use memmap2::{Mmap, UncheckedAdvice};

/// Each keeps its file open, and a process may often have no more than 1,024.
const MAX_MAPPINGS: usize = 512;

/// Atomics in a fixed table, since a signal handler may neither lock nor allocate.
struct Slot {
    /// 0 while the slot is free.
    start: AtomicUsize,
    length: AtomicUsize,
    is_torn: AtomicBool,
}

static SLOTS: [Slot; MAX_MAPPINGS] = [const {
    Slot {
        start: AtomicUsize::new(0),
        length: AtomicUsize::new(0),
        is_torn: AtomicBool::new(false),
    }
}; MAX_MAPPINGS];

static HANDLER_BEFORE: OnceLock<libc::sigaction> = OnceLock::new();

pub struct Mapping {
    map: Mmap,
    slot: &'static Slot,
}

impl Mapping {
    /// `None` where too many files are mapped already.
    pub fn of(file: &File) -> io::Result<Option<Self>> {
        HANDLER_BEFORE.get_or_init(install_handler);
        // SAFETY: the map is only read. Another process can still change it, so its readers treat it as
        // outside data, and what they made of it is dropped unless the file is found unchanged afterwards.
        let map = unsafe { Mmap::map(file) }?;
        let start = map.as_ptr().addr();
        let claim = |slot: &&Slot| {
            slot.start
                .compare_exchange(0, start, SeqCst, SeqCst)
                .is_ok()
        };
        Ok(SLOTS.iter().find(claim).map(|slot| {
            slot.is_torn.store(false, SeqCst);
            slot.length.store(map.len(), SeqCst);
            Self { map, slot }
        }))
    }

    pub fn bytes(&self) -> &[u8] {
        &self.map
    }

    /// Whether zeros have taken the place of the file's bytes.
    pub fn is_torn(&self) -> bool {
        self.slot.is_torn.load(SeqCst)
    }

    pub fn release(&self) {
        // SAFETY: the map is shared with its file and never written, so its content stays as it is.
        drop(unsafe { self.map.unchecked_advise(UncheckedAdvice::DontNeed) });
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        self.slot.length.store(0, SeqCst);
        self.slot.start.store(0, SeqCst);
    }
}

/// Returns the handler that it replaces.
fn install_handler() -> libc::sigaction {
    // SAFETY: all zeros are a valid `sigaction`, and the handler has the signature that SA_SIGINFO calls for.
    unsafe {
        let mut ours: libc::sigaction = std::mem::zeroed();
        ours.sa_sigaction = on_bus_error as *const () as usize;
        ours.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        let mut before = std::mem::zeroed();
        libc::sigaction(libc::SIGBUS, &ours, &mut before);
        before
    }
}

/// On its return, the access that failed is made again.
extern "C" fn on_bus_error(_: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid `info`.
    let address = unsafe { (*info).si_addr() }.addr();
    for slot in &SLOTS {
        let start = slot.start.load(SeqCst);
        let length = slot.length.load(SeqCst);
        if start != 0 && (start..start + length).contains(&address) {
            slot.is_torn.store(true, SeqCst);
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
            // SAFETY: the range is a mapping of ours, which the interrupted code is borrowing.
            let zeros = unsafe { libc::mmap(start as _, length, libc::PROT_READ, flags, -1, 0) };
            if zeros != libc::MAP_FAILED {
                return;
            }
        }
    }
    // Any other fault takes its usual course.
    if let Some(before) = HANDLER_BEFORE.get() {
        // SAFETY: it is the action that the kernel gave us.
        unsafe { libc::sigaction(libc::SIGBUS, before, std::ptr::null_mut()) };
    }
}
