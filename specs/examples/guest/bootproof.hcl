# Commands in a real kernel, with no disk and no firmware. Try: bootproof test; bootproof run unit -- uname -a

# Add more, such as lts = "linux-image-lts.deb", and each test runs under all of them.
locals {
  kernels = { host = null }
}

kernel "linux" {
  for_each = local.kernels
  deb      = each.value
}

tree "root" {
  program "programs" {
    for_each = ["sh", "cat", "grep", "ls", "uname"]
    path     = "/bin/${each.key}"
    from     = "/bin/${each.key}"
  }
}

filesystem "rootfs" {
  format = "squashfs"
  tree   = tree.root
}

guest "unit" {
  kernel = kernel.linux["host"]
  root   = filesystem.rootfs
  exec   = "uname -s; grep -c '^guest' /mnt/work/bootproof.hcl"
  env    = { CI = "1" }
  share "work" {
    path      = "."
    read_only = true
  }
}

test "unit" {
  guest = guest.unit
  boot {
    stdout    = "Linux\n2\n"
    exit_code = 0
  }
}

# This one boots once. Each command then gets a fresh copy of it.
guest "quick" {
  for_each = local.kernels
  kernel   = kernel.linux[each.key]
  root     = filesystem.rootfs
  strategy = "snapshot"
}

test "kernel" {
  for_each = local.kernels
  guest    = guest.quick[each.key]
  boot {
    exec   = ["cat", "/proc/filesystems"]
    expect = ["squashfs"]
  }
  boot {
    exec      = "echo changed >/file; exit 3"
    exit_code = 3
  }
  boot {
    exec      = "test ! -e /file"
    exit_code = 0
  }
}
