//! The memory that Linux's control groups leave a process, as under Slurm, systemd or a container.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

/// Bytes that may still be taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Room {
    memory: u64,
    swap: u64,
    /// Version 1 limits the sum of the two.
    both: u64,
}

impl Room {
    pub fn new(memory: u64, swap: u64) -> Self {
        Self { memory, swap, both: u64::MAX }
    }

    pub fn total(self) -> u64 {
        self.memory.saturating_add(self.swap).min(self.both)
    }

    /// What is left of it under the limits of the process's groups and all their ancestors.
    /// `root` is that of the file system.
    pub fn within_groups(self, root: &Path) -> Self {
        groups(root).iter().fold(self, |room, group| room.within(group))
    }

    /// The two versions share no name of a limit, so each is looked for in every group.
    fn within(self, group: &Path) -> Self {
        let read = |name: &str| read_to_string(group.join(name)).unwrap_or_default();
        let number = |name: &str| read(name).trim().parse::<u64>().ok();
        let statistics = read("memory.stat");
        let statistic = |name: &str| {
            let mut values = statistics.lines().filter_map(|line| line.split_once(' '));
            values.find(|own| own.0 == name).and_then(|own| own.1.trim().parse::<u64>().ok())
        };
        // The kernel drops these before it refuses. Version 1 counts descendants only in the totals.
        let cache = ["active_file", "inactive_file", "slab_reclaimable"]
            .iter()
            .filter_map(|name| statistic(&format!("total_{name}")).or_else(|| statistic(name)))
            .fold(0, u64::saturating_add);
        let left = |limit: &str, usage: &str, cache: u64| {
            let used = || number(usage).unwrap_or(0).saturating_sub(cache);
            number(limit).map_or(u64::MAX, |limit| limit.saturating_sub(used()))
        };
        // Above `memory.high` a process is not killed, but slowed until it all but stands still.
        let memory = left("memory.max", "memory.current", cache)
            .min(left("memory.high", "memory.current", cache))
            .min(left("memory.limit_in_bytes", "memory.usage_in_bytes", cache));
        let both = left("memory.memsw.limit_in_bytes", "memory.memsw.usage_in_bytes", cache);
        Self {
            memory: self.memory.min(memory),
            swap: self.swap.min(left("memory.swap.max", "memory.swap.current", 0)),
            both: self.both.min(both),
        }
    }
}

/// The folders of the process's memory groups, and of those ancestors that it can see.
fn groups(root: &Path) -> Vec<PathBuf> {
    let read = |name: &str| read_to_string(root.join("proc/self").join(name)).unwrap_or_default();
    let (memberships, mounts) = (read("cgroup"), read("mountinfo"));
    let mut found = Vec::new();
    for line in memberships.lines() {
        let [_, controllers, path] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let is_unified = controllers.is_empty();
        if !is_unified && !has_memory(controllers) {
            continue;
        }
        let usual = ("/", if is_unified { "/sys/fs/cgroup" } else { "/sys/fs/cgroup/memory" });
        let listed = mounts.lines().filter_map(|line| mount(line, is_unified));
        for (top, place) in listed.chain(mounts.is_empty().then_some(usual)) {
            // A container may be shown only its own part of the tree.
            if let Ok(below) = Path::new(path).strip_prefix(top) {
                let place = root.join(place.trim_start_matches('/'));
                found.extend(below.ancestors().map(|own| place.join(own)));
            }
        }
    }
    found
}

/// The group at the top of a mount, and where it is mounted, if the line is of this hierarchy.
fn mount(line: &str, is_unified: bool) -> Option<(&str, &str)> {
    let (places, system) = line.split_once(" - ")?;
    let is_ours = match system.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => is_unified,
        ["cgroup", _, options] => !is_unified && has_memory(options),
        _ => false,
    };
    let mut places = places.split(' ').skip(3);
    is_ours.then_some((places.next()?, places.next()?))
}

fn has_memory(list: &str) -> bool {
    list.split(',').any(|name| name == "memory")
}

#[cfg(test)]
mod tests {
    use super::*;

    const UNIFIED: (&str, &str) =
        ("proc/self/mountinfo", "30 23 0:26 / /sys/fs/cgroup rw shared:4 - cgroup2 cgroup2 rw\n");

    /// On a machine with 1000 bytes of memory and 50 of swap, which has these files.
    fn total(case: &str, files: &[(&str, &str)]) -> u64 {
        let root = std::env::temp_dir().join(format!("truecov-{}-{case}", std::process::id()));
        for (name, text) in files {
            let path = root.join(name.replace('~', "sys/fs/cgroup"));
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        let room = Room::new(1000, 50).within_groups(&root);
        let _ = std::fs::remove_dir_all(root);
        room.total()
    }

    #[test]
    fn an_ancestor_limits_by_what_it_uses_beside_its_cache() {
        let files = [
            UNIFIED,
            ("proc/self/cgroup", "0::/slurm/job:7/step\n"),
            ("~/slurm/job:7/step/memory.max", "max\n"),
            ("~/slurm/job:7/memory.max", "600\n"),
            ("~/slurm/job:7/memory.current", "500\n"),
            ("~/slurm/job:7/memory.stat", "file 400\nshmem 100\nactive_file 80\ninactive_file 220"),
            ("~/slurm/memory.swap.max", "30\n"),
            ("~/slurm/memory.swap.current", "10\n"),
            ("~/slurm/other/memory.max", "1\n"),
        ];
        assert_eq!(total("ancestor", &files), 600 - (500 - 300) + (30 - 10));
    }

    #[test]
    fn a_group_beyond_its_high_mark_has_no_room() {
        let files = [
            ("proc/self/cgroup", "0::/\n"),
            ("~/memory.max", "900\n"),
            ("~/memory.high", "300\n"),
            ("~/memory.current", "310\n"),
            ("~/memory.swap.max", "0\n"),
        ];
        assert_eq!(total("high", &files), 0);
    }

    #[test]
    fn version_1_in_a_container_limits_memory_and_swap_together() {
        let mounts = "1 0 0:1 /docker/a /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n\
                      2 0 0:2 /docker/a /sys/fs/cgroup/mem rw - cgroup cgroup rw,memory\n";
        let files = [
            ("proc/self/mountinfo", mounts),
            ("proc/self/cgroup", "5:cpu:/docker/a\n4:memory:/docker/a/job\n0::/\n"),
            ("~/mem/memory.limit_in_bytes", "9223372036854771712\n"),
            ("~/mem/job/memory.limit_in_bytes", "400\n"),
            ("~/mem/job/memory.usage_in_bytes", "250\n"),
            ("~/mem/job/memory.stat", "inactive_file 1\ntotal_inactive_file 100\n"),
            ("~/mem/job/memory.memsw.limit_in_bytes", "420\n"),
            ("~/mem/job/memory.memsw.usage_in_bytes", "255\n"),
        ];
        assert_eq!(total("both", &files), 420 - (255 - 100));
        assert_eq!(total("memory", &files[..6]), 400 - (250 - 100) + 50);
    }

    #[test]
    fn missing_and_garbled_files_set_no_limit() {
        assert_eq!(total("missing", &[]), 1050);
        let files = [UNIFIED, ("proc/self/cgroup", "what\n0::/a\n"), ("~/a/memory.max", "-1 kB")];
        assert_eq!(total("garbled", &files), 1050);
    }
}
