# Debian's sshd and busybox's httpd under busybox's init, which boots much sooner than systemd. It needs server.tar and id.pub.

kernel "linux" {}

tree "root" {
  unpack "/" { from = "server.tar" }
  # The password is "tr0ub4dor".
  user "tester" { password_hash = "$6$example$WsoEzEfhVf3POf607pOeUiqlXwbr8jqnZODAe4dX.tr41LNw3M9gy5zOTevpCxT1leHfMmDxgJULJHXkbroqn." }
  user "nobody-home" { shell = "/usr/sbin/nologin" }
  file "/etc/ssh/all_keys" { content = file("id.pub") }
  file "/etc/ssh/sshd_config.d/test.conf" {
    content = "PasswordAuthentication no\nKbdInteractiveAuthentication yes\nAuthorizedKeysFile /etc/ssh/all_keys\n"
  }
  file "/srv/index.html" { content = "Welcome\n" }
  directory "/srv/folder" {}
  symlink "/usr/local/sbin/init" { target = "/bin/busybox" }
  symlink "/usr/local/sbin/reboot" { target = "/bin/busybox" }
  file "/etc/inittab" { content = "::sysinit:/bin/sh /etc/start\nttyS0::respawn:-/bin/sh\n::shutdown:/bin/sync\n" }
  file "/etc/start" {
    content = <<-EOT
      mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t tmpfs run /run; mkdir /run/sshd
      busybox ip address add 10.0.2.15/24 dev eth0; busybox ip link set eth0 up
      busybox httpd -h /srv
      /usr/sbin/sshd; echo serving
    EOT
  }
}

initramfs "main" {
  kernel  = kernel.linux
  modules = ["virtio_pci", "virtio_blk", "virtio_net", "ext4"]
}

disk "os" {
  partition "esp" { type = "esp" }
  partition "root" {
    format = "ext4"
    tree   = tree.root
    free   = "64MiB"
  }
  boot {
    entry "server" {
      kernel  = kernel.linux
      initrds = [initramfs.main]
      options = ["console=ttyS0", "quiet", "rw", "init=/usr/local/sbin/init", "root=PARTUUID=${disk.os.partition.root.uuid}"]
    }
  }
}
