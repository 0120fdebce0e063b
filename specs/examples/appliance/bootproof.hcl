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
  network {}
}

test "serves" {
  machine = machine.vm
  timeout = "10m"
  boot {
    expect = ["running active active routable"]
    answer "login: " { send = "admin\n" }
    answer "Password: " { send = "admin\n" }
    answer "~$ " { send = "echo $(systemctl is-system-running --wait; systemctl is-active ssh nginx; networkctl | grep -o routable)\n" }
  }
}
