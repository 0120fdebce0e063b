# Tests of the installed system.

machine "installed" {
  drive "disk" { image = installer.rayos["1.0"].installed }
  drive "update" {
    for_each = ["1.1", "2.0"]
    image    = installer.rayos[each.key].update
  }
}

test "update-and-rollback" {
  machine = machine.installed
  boot {
    expect = ["RAYOS_UPDATE_BEGIN:1.1", "RAYOS_UPDATE_OK:1.1"]
    reject = ["RAYOS_UPDATE_ERR"]
    answer "rayos# " { send = "echo precious >/var/rayos/vm/linux/disk; sync; rayosctl update /dev/vdb\n" }
  }
  boot {
    expect = ["RayOS 1.1 is starting", "RAYOS_READY", "RAYOS_UPDATE_OK:2.0"]
    reject = ["RAYOS_UPDATE_ERR"]
    answer "rayos# " { send = "rayosctl update /dev/vdc\n" }
  }
  boot {
    resets = 2
    expect = [
      "RayOS 2.0 is starting", "RayOS 2.0 is starting",
      "RAYOS_BOOT_SELECT:previous:boot-failures", "RAYOS_ROLLBACK:2.0:1.1:boot-failures", "RAYOS_READY",
    ]
  }
  boot {
    entry  = "rayos-normal"
    expect = ["RayOS 1.1 is starting", "RAYOS_READY"]
    file "/vm/linux/disk" {
      drive     = "disk"
      partition = "RAYOS_DATA"
      content   = "precious\n"
    }
  }
}

locals {
  # In each, the system is damaged, boots into trouble and is mended there, and then boots as usual.
  faults = {
    broken-pointer = {
      damage = "mount -o remount,rw /sysroot; ln -sfn releases/gone /sysroot/current"
      expect = ["RAYOS_BOOT_SELECT:recovery:broken-pointer", "RAYOS_RECOVERY_OK:repair"]
      mend   = ["repair"]
    }
    corrupt-entry = {
      damage = "for entry in /boot/efi/loader/entries/rayos-normal*; do echo junk >$entry; done"
      expect = ["RAYOS_BOOT_SELECT:previous:entry-missing", "RAYOS_ENTRIES_REPAIRED"]
      mend   = []
    }
    unmountable-data = {
      damage = "umount /var/rayos; dd if=/dev/zero of=/dev/vda3 bs=4k count=1"
      expect = ["RAYOS_BOOT_SELECT:recovery:data-unmountable", "/EFI/RAYOS/crash/latest.txt", "RAYOS_RECOVERY_OK:reset-data"]
      mend   = ["logs", "reset-data\nerase vda3"]
    }
  }
}

test "survives" {
  for_each = local.faults
  machine  = machine.installed
  boot {
    expect = ["damaged 0"]
    answer "rayos# " { send = "${each.value.damage}; sync; echo damaged $?\n" }
  }
  boot {
    expect = each.value.expect
    answer "commands" {
      for_each = { for i, line in each.value.mend : i => line }
      prompt   = "recovery> "
      send     = "${each.value}\n"
    }
  }
  boot { expect = ["RAYOS_BOOT_SELECT:normal:default", "RAYOS_READY"] }
}

test "bad-policy-then-no-system" {
  machine = machine.installed
  boot {
    expect = ["damaged 0"]
    answer "rayos# " { send = "echo '[limits' >>/var/rayos/policy/rayos-policy.toml; sync; echo damaged $?\n" }
  }
  boot {
    expect = ["RAYOS_POLICY_VIOLATION:parse:line", "RAYOS_SAFE_MODE:policy", "is starting in safe mode", "Read-only file system", "damaged 0"]
    answer "rayos# " { send = "echo >/var/rayos/vm/disk; dd if=/dev/zero of=/dev/vda2 bs=1M count=8; sync; echo damaged $?\n" }
  }
  boot {
    expect = ["RAYOS_BOOT_SELECT:recovery:system-unmountable", "RAYOS_RECOVERY_OK:policy", "RAYOS_RECOVERY_OK:policy"]
    answer "recovery> " { send = "policy reset\npolicy set defaults.networking on\n" }
    file "/policy/rayos-policy.toml" {
      drive     = "disk"
      partition = "RAYOS_DATA"
      contains  = ["networking = \"on\""]
    }
  }
}

# Try --var power_cuts=0 for all the states that there are.
variable "power_cuts" { default = 2 }

test "update-survives-power-cuts" {
  machine = machine.installed
  boot {
    expect = ["RAYOS_UPDATE_OK:1.1"]
    answer "rayos# " { send = "rayosctl update /dev/vdb\n" }
    power_cuts { limit = var.power_cuts }
  }
  # Either release may start. If it is the old one, the update can be made again.
  boot {
    expect = ["RAYOS_READY", pattern("RAYOS_UPDATE_(OK:1.1|ERR:1.1:that version is running)")]
    reject = ["RAYOS_BOOT_SELECT:recovery", "RAYOS_SAFE_MODE", "RAYOS_ROLLBACK", "read-only"]
    answer "rayos# " { send = "rayosctl update /dev/vdb\n" }
  }
  boot { expect = ["RayOS 1.1 is starting", "RAYOS_READY"] }
}
