# A client fetches a page from a server, until the link between them is cut. Try: bootproof test

kernel "linux" {}

tree "system" {
  program "/bin/busybox" { from = "/bin/busybox" }
  file "/www/index.html" { content = "hello from the server\n" }

  # udhcpc calls this with what the switch has told it.
  file "/etc/dhcp" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/sh
      [ "$1" = bound ] || exit 0
      ifconfig $interface $ip netmask $subnet
      hostname $hostname
      echo "nameserver $dns" >/etc/resolv.conf
    EOT
  }
  file "/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/busybox sh
      /bin/busybox mkdir -p /proc /sys /tmp
      /bin/busybox mount -t proc proc /proc
      /bin/busybox --install -s /bin
      export PATH=/bin
      mount -t sysfs sysfs /sys
      mount -t devtmpfs devtmpfs /dev
      for module in $(cat /etc/bootproof/modules); do insmod $module; done
      ifconfig lo up
      for card in $(ls /sys/class/net | grep eth); do
        ifconfig $card up
        udhcpc -q -i $card -s /etc/dhcp
      done
      echo "$(hostname) is ready"
      exec setsid cttyhack sh
    EOT
  }
}

initramfs "system" {
  tree    = tree.system
  kernel  = kernel.linux
  modules = ["virtio_pci", "virtio_net"]
}

disk "os" {
  partition "esp" { type = "esp" }
  boot {
    entry "system" {
      kernel  = kernel.linux
      initrds = [initramfs.system]
      options = ["console=ttyS0", "quiet"]
    }
  }
}

# A switch with DHCP, where each machine is known by its name. It leads nowhere else.
network "lan" { subnet = "192.168.50.0/24" }

machine "server" {
  memory = "256MiB"
  drive "disk" { image = disk.os }
  nic { network = network.lan }
}

machine "client" {
  memory = "256MiB"
  drive "disk" { image = disk.os }
  nic { network = network.lan }
}

locals {
  request = "wget -qO- http://server/"
}

test "talks" {
  machines = [machine.server, machine.client]
  boot {
    on     = machine.server
    expect = ["server is ready"]
    run { exec = "httpd -h /www" }
    port { number = 80 }
  }
  boot {
    on     = machine.client
    expect = ["client is ready"]
    run {
      exec   = local.request
      stdout = "hello from the server\n"
    }
  }

  steps {
    on = machine.server
    link { up = false }
  }
  steps {
    on = machine.client
    run {
      # Without the server's address in its cache, the client gives up after three seconds.
      exec      = "ip neigh flush dev eth0; ${local.request}"
      exit_code = 1
      expect    = ["No route to host"]
    }
  }

  steps {
    on = machine.server
    link { up = true }
  }
  steps {
    on = machine.client
    run {
      exec   = local.request
      stdout = "hello from the server\n"
      retry  = "30s"
    }
  }
}
