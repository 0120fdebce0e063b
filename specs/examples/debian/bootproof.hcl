# Debian with systemd, on an ESP, a system and a data partition.
#
# Make its root tarball first:
#   mmdebstrap --variant=minbase --include=systemd-sysv,udev bookworm debian.tar

variable "root" {
  description = "A tarball of a Debian root with systemd and udev"
  default     = "debian.tar"
}

image { seed = "debian-example" }

# For a kernel of your choice: deb = "linux-image-6.1.0-40-amd64.deb"
kernel "linux" {}

tree "root" {
  unpack "/" { from = var.root }

  directory "/data" {}
  file "/etc/hostname" { content = "example\n" }
  file "/etc/fstab" {
    content = <<-EOT
      PARTUUID=${disk.os.partition.system.uuid} /     ext4 defaults 0 1
      PARTUUID=${disk.os.partition.data.uuid}   /data ext4 defaults 0 2
    EOT
  }

  # Lets the test in: the serial console asks for no password. Leave this out of a release.
  file "/etc/systemd/system/serial-getty@.service.d/no-password.conf" {
    content = <<-EOT
      [Service]
      ExecStart=
      ExecStart=-/sbin/agetty --login-options '-f -- \\u' --keep-baud 115200 - $TERM
    EOT
  }
}

initramfs "main" {
  kernel      = kernel.linux
  modules     = ["virtio_pci", "virtio_blk", "ext4"]
  compression = "zstd"
}

disk "os" {
  partition "esp" {
    type = "esp"
    size = "256MiB"
  }
  partition "system" {
    type   = "root"
    format = "ext4"
    tree   = tree.root
    free   = "128MiB"
  }
  partition "data" {
    type   = "data"
    format = "ext4"
    size   = "1GiB"
  }

  boot {
    loader = "systemd-boot"
    entry "debian" {
      title   = "Debian"
      kernel  = kernel.linux
      initrds = [initramfs.main]
      options = ["console=ttyS0", "root=PARTUUID=${disk.os.partition.system.uuid}"]
    }
  }
}

machine "vm" {
  memory = "1GiB"
  drive "disk" { image = disk.os }
}

test "keeps-data" {
  machine = machine.vm
  timeout = "10m"

  boot {
    from    = "disk"
    expect  = ["systemd[1]", pattern("login: $"), "wrote to /dev/vda3"]
    reject  = ["Failed to mount"]
    outcome = "poweroff"
    answer "login: " { send = "root\n" }
    answer "~# " {
      send = "echo note $((6 * 7)) >/data/note && echo wrote to $(findmnt -no SOURCE -T /data/note); systemctl poweroff\n"
    }
  }

  boot {
    from   = "disk"
    expect = [pattern("login: $"), "note 42"]
    answer "login: " { send = "root\n" }
    answer "~# " { send = "cat /data/note\n" }
  }
}
