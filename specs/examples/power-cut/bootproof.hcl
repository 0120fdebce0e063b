# Two ways to update a kernel, with the power cut all through each. Try: bootproof test
# The test "update-in-place" is meant to fail: it shows the write that does the harm, and leaves a bundle to replay.

kernel "linux" {}

locals {
  # $KERNEL is the one that runs, and /run/new stands for its successor.
  updates = {
    in-place = "cp /run/new $KERNEL && sync"

    # Nothing names the new kernel until all of it is on the disk.
    beside = <<-EOT
      cp /run/new /esp/new-kernel && settle /esp/new-kernel &&
        sed "s|^linux .*|linux /new-kernel|" /esp/loader/entries/1.conf >/esp/loader/entries/2.tmp && settle /esp/loader/entries/2.tmp &&
        mv /esp/loader/entries/2.tmp /esp/loader/entries/2.conf && settle /esp/loader/entries/2.conf
    EOT
  }
}

tree "root" {
  program "programs" {
    for_each = ["sh", "cp", "mount", "mv", "sed", "sync"]
    path     = "/bin/${each.key}"
    from     = "/bin/${each.key}"
  }
  directory "mount points" {
    for_each = ["dev", "proc", "sys", "run", "esp"]
    path     = each.key
  }
  file "updates" {
    for_each = local.updates
    path     = "/bin/update-${each.key}"
    mode     = "0755"
    content  = <<-EOT
      #!/bin/sh
      # On FAT, only the second has the disk empty its cache.
      settle() { sync -f $1 && sync $1; }
      mount -t tmpfs run /run && mount -t vfat /dev/vda1 /esp
      KERNEL=/esp$(sed -n 's/^linux *//p' /esp/loader/entries/1.conf)
      cp $KERNEL /run/new
      ${trimspace(each.value)} && echo updated
    EOT
  }
  file "/sbin/init" {
    mode    = "0755"
    content = "#!/bin/sh\nexport PATH=/bin PS1='guest# '\necho the system is up\nexec sh +m\n"
  }
}

initramfs "main" {
  kernel  = kernel.linux
  modules = ["virtio_pci", "virtio_blk", "ext4", "vfat"]
}

disk "os" {
  partition "esp" {
    type = "esp"
    size = "64MiB"
  }
  partition "system" {
    type   = "root"
    format = "ext4"
    tree   = tree.root
  }
  boot {
    entry "1" {
      kernel  = kernel.linux
      initrds = [initramfs.main]
      options = ["console=ttyS0", "ro", "root=PARTUUID=${disk.os.partition.system.uuid}"]
    }
  }
}

machine "vm" {
  drive "disk" { image = disk.os }
}

test "update" {
  for_each = local.updates
  machine  = machine.vm

  # This boot is recorded.
  boot {
    expect = [pattern("^updated$")]
    answer "guest# " { send = "update-${each.key}\n" }
    power_cuts {
      after   = "the system is up"
      subsets = 8
      limit   = 6
    }
  }

  # This one is run from each state that a cut could have left.
  boot {
    timeout = "1m"
    expect  = ["the system is up"]
  }
}
