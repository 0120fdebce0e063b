# Install from a stick, then boot the disk, under EVE's boot order. Try: bootproof test

variable "token" { default = "example" }

# Each medium shows a menu with its name, which is enough to tell them apart.
kernel "linux" {}

disk "medium" {
  for_each = ["installer", "installed"]
  partition "esp" { type = "esp" }
  boot {
    timeout = "1m"
    entry "linux" {
      title  = "The ${each.key} system"
      kernel = kernel.linux
    }
  }
}

# What the Local Profile Server may answer. For real devices: bootproof lps install
lps "nothing" { token = var.token }

lps "install" {
  token = var.token
  app "vm" { boot_order = "usb" }
}

device "edge" {
  properties = { "app.boot.order" = "nousb" }
  lps        = lps.nothing
}

machine "vm" {
  device = device.edge
  drive "disk" { image = disk.medium["installed"] }
  drive "stick" {
    image   = disk.medium["installer"]
    bus     = "usb"
    plugged = false
  }
}

test "installs" {
  machine = machine.vm

  # The device keeps a stick from booting.
  boot {
    plug         = ["stick"]
    order_source = "device"
    from         = "disk"
  }

  # The server overrides the device, and the controller too.
  boot {
    lps             = lps.install
    boot_order      = "nousb"
    effective_order = "usb"
    order_source    = "lps"
    from            = "stick"
    expect          = ["The installer system"]
  }

  # With no stick, usb falls back on the disk.
  boot {
    unplug = ["stick"]
    from   = "disk"
    expect = ["The installed system"]
  }

  # With no order from anyone, USB comes first.
  boot {
    plug         = ["stick"]
    lps          = lps.nothing
    properties   = {}
    order_source = "firmware"
    from         = "stick"
  }
}
