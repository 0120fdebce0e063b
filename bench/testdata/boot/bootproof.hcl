kernel "linux" {}

tree "root" {
  program "/bin/busybox" { from = "/bin/busybox" }
  file "/init" {
    mode    = "0755"
    content = "#!/bin/busybox sh\n/bin/busybox $1 $2\n"
  }
}

initramfs "main" { tree = tree.root }

disk "off" {
  partition "esp" { type = "esp" }
  boot {
    entry "main" {
      kernel  = kernel.linux
      initrds = [initramfs.main]
      options = ["console=ttyS0", "--", "poweroff", "-f"]
    }
  }
}

disk "shell" {
  partition "esp" { type = "esp" }
  boot {
    entry "main" {
      kernel  = kernel.linux
      initrds = [initramfs.main]
      options = ["console=ttyS0", "--", "sh"]
    }
  }
}

machine "off" {
  drive "disk" { image = disk.off }
}

machine "shell" {
  drive "disk" { image = disk.shell }
}

test "off" {
  machine = machine.off
  boot { outcome = "poweroff" }
}

test "saved" {
  machine    = machine.shell
  checkpoint = true
  boot { expect = ["# "] }
}

test "resumed" {
  resume = test.saved
  boot {
    expect = ["42"]
    answer "# " { send = "echo $((6 * 7))\n" }
  }
}
