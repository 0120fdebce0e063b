# A disk whose menu and shell are only on the screen. It needs guest.hcl.

variable "loader" { default = "systemd-boot" }

disk "os" {
  partition "esp" { type = "esp" }
  boot {
    loader  = var.loader
    default = "entry-first"
    timeout = "10m"
    entry "entry" {
      for_each = ["first", "second"]
      title    = "Il1| O0 ${each.key}"
      kernel   = kernel.linux
      initrds  = [initramfs.guest]
      options  = ["quiet", "name=${each.key}"]
    }
  }
}

machine "vm" {
  display = true
  drive "disk" { image = disk.os }
}
