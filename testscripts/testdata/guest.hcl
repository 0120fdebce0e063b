# A small guest that scripts share. It prints "$name is up", where name= comes
# from the kernel command line, and starts a shell with the prompt "guest# ".

variable "modules" { default = ["virtio_pci", "virtio_blk"] }

kernel "linux" {}

tree "guest" {
  program "/bin/busybox" { from = "/bin/busybox" }
  file "/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/busybox sh
      /bin/busybox mkdir -p /proc /sys /mnt /tmp
      /bin/busybox mount -t proc proc /proc
      /bin/busybox --install -s /bin
      export PATH=/bin PS1='guest# '
      mount -t sysfs sysfs /sys
      mount -t devtmpfs devtmpfs /dev
      for module in $(cat /etc/bootproof/modules); do insmod $module 2>/dev/null; done
      echo "$name is up"
      exec setsid cttyhack sh
    EOT
  }
}

initramfs "guest" {
  tree    = tree.guest
  kernel  = kernel.linux
  modules = var.modules
}
