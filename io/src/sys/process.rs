//! The CPUs, limits and memory of the whole process.

use std::io;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

/// Returns the CPUs that the calling thread may run on.
pub fn cpus() -> io::Result<Vec<usize>> {
    let allowed = sched_getaffinity(None)?;
    Ok((0..CpuSet::MAX_CPU)
        .filter(|&cpu| allowed.is_set(cpu))
        .collect())
}

/// Confines the calling thread to one CPU.
pub(crate) fn pin(cpu: usize) -> io::Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu);
    Ok(sched_setaffinity(None, &only)?)
}

/// Asks for short time slices. From Linux 6.12 on, such a thread takes its CPU from others as soon
/// as it wakes. It gets no larger share, so this needs no privilege.
pub(crate) fn ask_for_prompt_wakeups() {
    // SAFETY: an all-zero sched_attr is valid, and both calls are given its size. A failure changes
    // nothing.
    unsafe {
        let mut attributes = std::mem::zeroed::<libc::sched_attr>();
        let size = size_of::<libc::sched_attr>();
        if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0 {
            attributes.sched_runtime = 100_000;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}

/// Raises the limits on open files and locked memory as far as that needs no privilege. Returns how
/// many files may be open.
pub fn raise_limits() -> u64 {
    for resource in [Resource::Nofile, Resource::Memlock] {
        let maximum = getrlimit(resource).maximum;
        // If it fails, the old limit stands, and is reported when it is reached.
        let _ = setrlimit(
            resource,
            Rlimit {
                current: maximum,
                maximum,
            },
        );
    }
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Has every large allocation mapped by itself, so that freeing it returns it. Left alone, glibc
/// raises that threshold after the first large table, and keeps tens of MiB from then on.
pub fn map_large_allocations() {
    #[cfg(target_env = "gnu")]
    // SAFETY: mallopt takes two numbers, and has no preconditions.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 << 10);
    }
}

/// Returns freed heap memory to the system. Compiling tables needs many times what they keep.
pub fn release_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: malloc_trim has no preconditions.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Returns the CPU time that the calling thread has used.
pub fn thread_time() -> std::time::Duration {
    rustix::time::clock_gettime(rustix::time::ClockId::ThreadCPUTime)
        .try_into()
        .unwrap_or_default()
}

/// Runs `work` on a thread that yields to every other, so that no shard waits for its core.
pub fn when_idle<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let at_idle_priority = || {
        // SAFETY: an all-zero sched_param is valid, and outlives the call. A failure leaves the
        // priority as it was.
        unsafe { libc::sched_setscheduler(0, libc::SCHED_IDLE, &std::mem::zeroed()) };
        work()
    };
    std::thread::scope(|scope| scope.spawn(at_idle_priority).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Moves the calling thread, which a shard has started, off that shard's CPU, and lowers its
/// priority.
pub fn leave_shard() {
    // If either fails, the thread only takes more of the shard's time.
    if let Ok(all) = sched_getaffinity(Some(rustix::process::getpid())) {
        let _ = sched_setaffinity(None, &all);
    }
    let _ = rustix::process::nice(10);
}

/// Gives the calling thread, and all that it starts, a network namespace of their own. It needs
/// root.
pub fn isolate_network() -> io::Result<()> {
    // SAFETY: a new network namespace changes no memory and no descriptor.
    Ok(unsafe { rustix::thread::unshare_unsafe(rustix::thread::UnshareFlags::NEWNET) }?)
}
