//! The processors that our threads may use.
//!
//! Under `OMP_PROC_BIND` or `OMP_PLACES`, OpenMP has pinned the calling thread to one place, and a new thread would inherit
//! that. The program's processors are then all of OpenMP's places.

/// The most threads of one solver.
const MOST_THREADS: usize = 1024;

/// A number of threads in the environment. Of a list, as OpenMP has for nested regions, the first counts.
pub fn from_environment(name: &str) -> Option<usize> {
    std::env::var(name).ok()?.split(',').next()?.trim().parse().ok().filter(|count| (1..=MOST_THREADS).contains(count))
}

/// The threads that the environment asks for. `preferred` ranks below our own variable only.
pub fn asked_for(preferred: Option<usize>) -> Option<usize> {
    from_environment("SADDLE_NUM_THREADS").or(preferred).or_else(|| from_environment("OMP_NUM_THREADS"))
}

/// How many there are.
pub fn count() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from).max(of_openmp().len()).min(MOST_THREADS)
}

/// The processors in the places of the host's OpenMP; none if it has no places, or no OpenMP.
pub fn of_openmp() -> Vec<i32> {
    if ["OMP_PROC_BIND", "OMP_PLACES", "GOMP_CPU_AFFINITY", "KMP_AFFINITY"]
        .iter()
        .all(|name| std::env::var_os(name).is_none())
    {
        return Vec::new();
    }
    let mut all = Vec::new();
    // SAFETY: the three functions are OpenMP's, with these signatures, and each place's list gets the room that it needs.
    unsafe {
        use std::ffi::c_void;
        use std::mem::transmute;
        let find = |name: &std::ffi::CStr| libc::dlsym(libc::RTLD_DEFAULT, name.as_ptr());
        let places = transmute::<*mut c_void, Option<extern "C" fn() -> i32>>(find(c"omp_get_num_places"));
        let size = transmute::<*mut c_void, Option<extern "C" fn(i32) -> i32>>(find(c"omp_get_place_num_procs"));
        let list = transmute::<*mut c_void, Option<extern "C" fn(i32, *mut i32)>>(find(c"omp_get_place_proc_ids"));
        let (Some(places), Some(size), Some(list)) = (places, size, list) else { return all };
        for place in 0..places() {
            let start = all.len();
            all.resize(start + size(place).max(0) as usize, 0);
            list(place, all[start..].as_mut_ptr());
        }
    }
    all.sort_unstable();
    all.dedup();
    all
}

/// Lets this thread, which is one of ours, run on these processors. An empty list changes nothing.
pub fn allow(processors: &[i32]) {
    #[cfg(target_os = "linux")]
    if !processors.is_empty() {
        // SAFETY: an empty set is all zeros, and only numbers within it are added.
        unsafe {
            let mut set: libc::cpu_set_t = std::mem::zeroed();
            for &number in processors.iter().filter(|number| (0..libc::CPU_SETSIZE).contains(number)) {
                libc::CPU_SET(number as usize, &mut set);
            }
            libc::sched_setaffinity(0, size_of_val(&set), &set);
        }
    }
}
