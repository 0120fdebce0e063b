# A new release that panics gives way to the old one, by boot counting. Try: bootproof test

kernel "linux" {}

tree "good" {
  program "/bin/sh" { from = "/bin/sh" }
  file "/init" {
    mode    = "0755"
    content = "#!/bin/sh\necho the old release is up\nexec /bin/sh +m\n"
  }
}

# The kernel panics when /init ends.
tree "broken" {
  program "/init" { from = "/bin/false" }
}

initramfs "old" { tree = tree.good }
initramfs "new" { tree = tree.broken }

disk "os" {
  partition "esp" { type = "esp" }

  # No default: the highest version wins, until its tries are used up.
  boot {
    entry "old" {
      sort_key = "example"
      version  = "1.9"
      kernel   = kernel.linux
      initrds  = [initramfs.old]
      options  = ["console=ttyS0", "quiet"]
    }
    entry "new" {
      sort_key = "example"
      version  = "1.10"
      tries    = 2
      kernel   = kernel.linux
      initrds  = [initramfs.new]
      options  = ["console=ttyS0", "quiet"]
    }
  }
}

machine "vm" {
  drive "disk" { image = disk.os }
}

test "rolls-back" {
  machine = machine.vm
  boot {
    for_each = [1, 2]
    entry    = "new"
    outcome  = "panic"
  }
  boot {
    entry  = "old"
    expect = ["the old release is up"]
    file "/loader/entries/new+0-2.conf" { contains = ["version 1.10"] }
  }
}
