# Debian from its packages, with its own kernel, sshd, nginx and a user.
#
# The first build downloads the packages from this host's mirror, and writes bootproof.lock.

repository "debian" { suite = "bookworm" }

image { repository = repository.debian } # for the loader

tree "root" {
  install {
    from     = [repository.debian]
    packages = ["linux-image-cloud-amd64", "systemd-sysv", "dbus", "sudo", "openssh-server", "nginx"]
    exclude  = ["/usr/share/doc", "/usr/share/man", "/usr/share/locale"]
  }
  user "admin" { # The password is "admin". For another: openssl passwd -6
    groups        = ["sudo"]
    password_hash = "$6$example$FKPCOUhbufC0BbGdppMO/LqKXrhcxGuv9EXCKA4twhvthlwQTo7CPeM.DjXiNOfH4i8PYjd6a7Da0OllNwIPI."
  }
  file "/etc/hostname" { content = "appliance\n" }
  file "/etc/systemd/network/wired.network" { content = "[Match]\nType=ether\n[Network]\nDHCP=yes\n" }
  run { exec = "systemctl enable systemd-networkd" }
}

kernel "linux" { tree = tree.root }

disk "os" {
  partition "esp" { type = "esp" }
  partition "root" {
    format = "ext4"
    tree   = tree.root
    free   = "512MiB"
  }
  boot {
    entry "debian" {
      kernel  = kernel.linux
      initrds = [{ tree = tree.root, path = "/boot/initrd.img-*" }]
      options = ["console=ttyS0", "rw", "root=PARTUUID=${disk.os.partition.root.uuid}"]
    }
  }
}

machine "vm" {
  drive "disk" { image = disk.os }
  network {
    forward "web" { guest = 80 }
  }
  login {
    via      = "ssh"
    user     = "admin"
    password = "admin"
  }
}

test "serves" {
  machine = machine.vm
  timeout = "10m"
  boot {
    unit "nginx.service" {} # by SSH, as are reboot and healthy
    http "web" { contains = ["Welcome to nginx"] }
    reboot {}
    healthy {}
    http "web" {}
  }
}
