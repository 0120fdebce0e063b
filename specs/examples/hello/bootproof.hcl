# A tiny Linux system that boots from its own disk. Try: bootproof test

variable "greeting" { default = "hello from bootproof" }

# The host's kernel, or else one that its package manager downloads.
kernel "linux" {}

tree "root" {
  # Each program brings its libraries along.
  program "programs" {
    for_each = ["sh", "cat", "ls", "sync", "uname"]
    path     = "/bin/${each.key}"
    from     = "/bin/${each.key}"
  }
  directory "mount points" {
    for_each = ["dev", "proc", "sys"]
    path     = each.key
  }
  file "/etc/motd" { content = "${var.greeting}\n" }
  file "/sbin/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/sh
      export PATH=/bin PS1='guest# '
      cat /etc/motd
      exec sh +m
    EOT
  }
}

# With no /init of its own, it gets one that loads the modules and mounts root=.
initramfs "main" {
  kernel  = kernel.linux
  modules = ["virtio_pci", "virtio_blk", "ext4"]
}

disk "os" {
  partition "esp" { type = "esp" }
  partition "system" {
    type   = "root"
    format = "ext4"
    tree   = tree.root
  }

  boot {
    loader = "systemd-boot"
    entry "current" {
      kernel  = kernel.linux
      initrds = [initramfs.main]
      options = ["console=ttyS0", "rw", "root=PARTUUID=${disk.os.partition.system.uuid}"]
    }
  }
}

machine "vm" {
  drive "disk" { image = disk.os }
}

test "boots" {
  machine = machine.vm
  boot {
    from   = "disk"
    expect = [var.greeting, pattern("^running Linux \\d+\\.\\d+")]
    answer "guest# " { send = "echo running $(uname -sr)\n" }
  }
}
