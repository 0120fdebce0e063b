# A disk whose guest prints a word from each stage of its boot. Nothing is compressed, so a test can edit the words in place.

kernel "linux" {}

tree "early" {
  program "/bin/busybox" { from = "/bin/busybox" }
  file "/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/busybox sh
      /bin/busybox mkdir -p /proc /mnt
      /bin/busybox mount -t proc proc /proc
      /bin/busybox --install -s /bin
      mount -t devtmpfs devtmpfs /dev
      for module in $(cat /etc/bootproof/modules); do insmod $module 2>/dev/null; done
      own=initramfs-000000
      printf $own | dd of=/dev/vdb conv=fsync 2>/dev/null

      # A line like the kernel's makes this a moment to save, after the write and before the root is read.
      echo "Run next as init process"
      read -t 2 typed && echo "read $typed"
      mount -t ext4 -o ro /dev/vda2 /mnt
      echo 3 >/proc/sys/vm/drop_caches
      echo has $word $own $(cat /mnt/word) $(head -c 16 /dev/vdb)
      exec sh
    EOT
  }
}

initramfs "early" {
  tree        = tree.early
  kernel      = kernel.linux
  modules     = ["virtio_pci", "virtio_blk", "ext4"]
  compression = "none"
}

tree "root" {
  file "/word" { content = "root-000000\n" }
}

disk "os" {
  partition "esp" { type = "esp" }
  partition "root" {
    format = "ext4"
    tree   = tree.root
  }
  boot {
    entry "main" {
      kernel  = kernel.linux
      initrds = [initramfs.early]
      options = ["console=ttyS0", "word=entry-000000"]
    }
  }
}
