machine "vm" {
  for_each = { plain = false, chips = true }
  tpm      = each.value
  drive "disk" {
    image     = "edited.img"
    read_only = each.value
  }
  drive "data" { size = "1MiB" }
}

machine "online" {
  drive "disk" { image = "edited.img" }
  network { mode = "nat" }
}

locals { last = pattern("^has .*$") }

test "prints" {
  machine = machine.vm["plain"]
  timeout = "10m"
  boot {
    from   = "disk"
    entry  = "main"
    expect = ["Linux version", local.last]
  }
}

test "rejects" {
  machine = machine.vm["plain"]
  timeout = "10m"
  boot {
    expect = [local.last]
    reject = ["Linux version"]
  }
}

test "budget" {
  machine = machine.vm["plain"]
  boot { expect = [within("10m", "BdsDxe")] }
}

test "online" {
  machine = machine.online
  boot { expect = ["BdsDxe"] }
}

test "answers" {
  machine = machine.vm["plain"]
  timeout = "10m"
  boot {
    expect = ["read early"]
    answer "Run /init" { send = "early\n" }
  }
}

test "stops" {
  machine = machine.vm["plain"]
  timeout = "10m"
  boot {
    expect    = ["Linux version"]
    unchanged = ["data"]
  }
}

test "chips" {
  machine = machine.vm["chips"]
  timeout = "20m"
  boot {
    expect        = [local.last]
    nvram_entries = ["EFI Internal Shell"]
    run { exec = "mkdir /sys; mount -t sysfs sysfs /sys; grep '[1-9]' /sys/class/tpm/tpm0/pcr-sha256/4" }
  }
  boot { expect = [local.last] }
}
