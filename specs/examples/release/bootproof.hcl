# A read-only root under dm-verity, shipped as qcow2, compressed raw and ISO.
#
# Try: bootproof test && bootproof build --checksums --sbom

image { seed = "release-example" }

kernel "linux" {}

tree "root" {
  # For a container image: unpack "/" { from = "REGISTRY/NAME@sha256:..." }
  program "/bin/sh" { from = "/bin/sh" }
  directory "/proc" {}
  file "/sbin/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/sh
      while read device folder type rest; do
        [ $folder = / ] && echo "Verified root: $type on $device"
      done </proc/mounts
      exec /bin/sh +m
    EOT
  }
}

initramfs "main" {
  kernel      = kernel.linux
  compression = "zstd"
  modules = [
    "erofs", "dm_verity",
    "virtio_pci", "virtio_blk",          # a virtual disk
    "xhci_pci", "usb_storage", "sd_mod", # a stick
    "ahci", "sr_mod", "loop",            # a CD
  ]
}

disk "os" {
  outputs = ["qcow2", "zstd", "iso"]

  partition "esp" {
    type = "esp"
    size = "64MiB"
  }
  partition "system" {
    type   = "root"
    format = "erofs"
    tree   = tree.root
    flags  = ["read-only"]
  }
  partition "hashes" { verity = "system" }

  boot {
    entry "release" {
      kernel  = kernel.linux
      initrds = [initramfs.main]
      options = ["console=ttyS0", "quiet", disk.os.partition.hashes.verity_options]
    }
  }
}

machine "vm" {
  for_each = { virtio = disk.os.qcow2, cdrom = disk.os.iso, usb = disk.os.iso }
  drive "medium" {
    image = each.value
    bus   = each.key
  }
}

test "boots" {
  for_each = machine.vm
  machine  = each.value
  boot {
    from   = "medium"
    expect = ["Verified root: erofs on /dev/mapper/root"]
  }
}
