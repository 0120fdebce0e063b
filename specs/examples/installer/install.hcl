# Tests of the stick.

machine "blank" {
  drive "disk" { size = "24GiB" }
  drive "stick" {
    image = installer.rayos["1.0"]
    bus   = "usb"
  }
}

locals {
  whole_disk = [["Choose 1, 2 or 3: ", "1"], ["Disk [vda]: ", "vda"], ["[the data partition]: ", ""]]
  free_space = [["Choose 1, 2 or 3: ", "2"], ["Disk [vda]: ", ""], ["[the data partition]: ", ""]]
}

test "install" {
  machine = machine.blank
  boot {
    boot_order = "usb"
    from       = "stick"
    expect     = ["RAYOS_INSTALL_BEGIN:1.0", "RAYOS_INSTALL_OK:1.0"]
    reject     = ["RAYOS_INSTALL_ERR"]
    outcome    = "reboot"
    answer "wizard" {
      for_each = { for i, pair in concat(local.whole_disk, [["as it is: ", "erase vda"], ["to restart: ", ""]]) : i => pair }
      prompt   = each.value[0]
      send     = "${each.value[1]}\n"
    }
  }
  boot {
    boot_order    = "nousb"
    from          = "disk"
    entry         = "rayos-normal"
    expect        = ["RAYOS_BOOT_SELECT:normal:default", "RAYOS_READY"]
    nvram_entries = ["RayOS", "RayOS (recovery)"]
    file "/logs/rayos.log" {
      drive     = "disk"
      partition = "RAYOS_DATA"
      contains  = ["RAYOS_INSTALL_BEGIN:1.0", "RAYOS_INSTALL_OK:1.0", "RAYOS_BOOT_SELECT:normal:default"]
    }
  }
  boot {
    reset_nvram = true
    unplug      = ["stick"]
    expect      = ["RAYOS_READY"]
  }
}

tree "other" {
  program "/bin/sh" { from = "/bin/sh" }
  file "/init" {
    mode    = "0755"
    content = "#!/bin/sh\necho the other system is up\nread line\n"
  }
}

initramfs "other" { tree = tree.other }

disk "other" {
  size = "2GiB"
  partition "esp" {
    type = "esp"
    size = "256MiB"
  }
  partition "other" {
    format = "ext4"
    tree   = tree.other
  }
  boot {
    default = "other"
    entry "other" {
      kernel  = kernel.linux
      initrds = [initramfs.other]
      options = ["console=ttyS0", "quiet"]
    }
  }
}

machine "shared" {
  drive "disk" { image = disk.other }
  drive "stick" {
    image = installer.rayos["1.0"]
    bus   = "usb"
  }
}

test "beside-another-system" {
  machine = machine.shared
  boot {
    expect      = ["keep all files on vda1", "RAYOS_INSTALL_OK:1.0"]
    reject      = ["RAYOS_INSTALL_ERR"]
    outcome     = "reboot"
    nvram_order = ["RayOS", "RayOS (recovery)"]
    answer "wizard" {
      for_each = { for i, pair in concat(local.free_space, [["as it is: ", "install"], ["to restart: ", ""]]) : i => pair }
      prompt   = each.value[0]
      send     = "${each.value[1]}\n"
    }
  }
  boot {
    unplug = ["stick"]
    expect = ["RAYOS_READY"]
  }
  # Without NVRAM, the disk starts what it did before.
  boot {
    reset_nvram = true
    entry       = "other"
    expect      = ["the other system is up"]
    unchanged   = ["disk/other"]
  }
}

test "declined" {
  machine = machine.shared
  boot {
    expect    = ["ERASE all of vda", "RAYOS_INSTALL_ERR:1.0:declined"]
    outcome   = "poweroff"
    unchanged = ["disk"]
    answer "wizard" {
      for_each = { for i, pair in concat(local.whole_disk, [["as it is: ", "yes"], ["[y/n] ", "n"], ["switch off: ", ""]]) : i => pair }
      prompt   = each.value[0]
      send     = "${each.value[1]}\n"
    }
  }
}

disk "no-esp" {
  partition "part" {
    for_each = ["a", "b"]
    size     = "512MiB"
  }
}

machine "unfit" {
  drive "no-esp" { image = disk.no-esp }
  drive "locked" {
    image     = disk.other
    read_only = true
  }
  drive "stick" {
    image = installer.rayos["1.0"]
    bus   = "usb"
  }
}

locals {
  attempts = flatten([
    ["2 or 3: ", "1", "]: ", "sda", "partition]: ", "", "[y/n] ", "y"],
    ["2 or 3: ", "3", "System partition: ", "vda1", "Data partition: ", "vda2", "disk]: ", "", "partition]: ", "", "[y/n] ", "y"],
    ["2 or 3: ", "2", "]: ", "locked", "partition]: ", ""],
  ])
}

test "wrong-target-and-unfit-esp" {
  machine = machine.unfit
  boot {
    expect    = [for code in ["wrong-target: sda is the installer", "esp-missing", "esp-read-only"] : "RAYOS_INSTALL_ERR:1.0:${code}"]
    unchanged = ["no-esp"]
    answer "wizard" {
      for_each = { for i, pair in chunklist(local.attempts, 2) : format("%02d", i) => pair }
      prompt   = each.value[0]
      send     = "${each.value[1]}\n"
    }
  }
}

# The firmware refuses a stick that is not signed. Give the installer a secure_boot block to sign it.
machine "secure" {
  nvram { microsoft_keys = true }
  drive "disk" { size = "24GiB" }
  drive "stick" {
    image = installer.rayos["1.0"]
    bus   = "usb"
  }
}

test "secure-boot" {
  machine = machine.secure
  boot {
    outcome   = "secure-boot-violation"
    unchanged = ["disk"]
  }
}

machine "bios" {
  platform = "386-pcbios"
  drive "stick" { image = installer.rayos["1.0"] }
}

test "needs-uefi" {
  machine = machine.bios
  boot {
    expect  = ["RAYOS_INSTALL_ERR:1.0:no-uefi"]
    outcome = "no-boot-device"
  }
}
