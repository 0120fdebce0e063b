# A signed unified kernel image under Secure Boot, on a machine with a TPM.
#
# Make its keys first: bootproof keygen

secure_boot "keys" { keys = "keys" }

kernel "linux" {}

tree "initramfs" {
  program "/bin/sh" { from = "/bin/sh" }
  program "/bin/mount" { from = "/bin/mount" }
  directory "/sys" {}
  file "/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/sh
      /bin/mount -t sysfs sysfs /sys
      read policy </sys/class/tpm/tpm0/pcr-sha256/7
      echo "PCR 7 is $policy"
      exec /bin/sh +m
    EOT
  }
}

initramfs "main" { tree = tree.initramfs }

uki "main" {
  title       = "Signed example"
  kernel      = kernel.linux
  initrds     = [initramfs.main]
  options     = ["console=ttyS0"]
  secure_boot = secure_boot.keys
}

disk "os" {
  partition "esp" { type = "esp" }
  boot {
    secure_boot = secure_boot.keys
    entry "main" { uki = uki.main }
  }
}

machine "vm" {
  tpm = true
  drive "disk" { image = disk.os }
  nvram { secure_boot = secure_boot.keys }
}

test "boots" {
  machine = machine.vm
  boot {
    entry  = "main"
    expect = [pattern("^PCR 7 is [0-9A-F]{64}$")]
    reject = ["PCR 7 is 00000000"]
    variable "SecureBoot" { value = "0x01" }
  }
}
