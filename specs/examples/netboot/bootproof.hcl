# A machine netboots a BootEnv, and then its own disk. Try: bootproof test; bootproof render node

kernel "linux" {}

tree "hello" {
  program "/bin/sh" { from = "/bin/sh" }
  file "/init" {
    mode    = "0755"
    content = "#!/bin/sh\necho \"$name is $role\"\nread line\n"
  }
}

initramfs "hello" { tree = tree.hello }

# A real one takes these from its ISO: os { iso_file = "..." }, kernel = "linux", initrds = ["initrd.gz"].
bootenv "demo-install" {
  os { name = "demo-1" }
  kernel          = kernel.linux
  initrds         = [initramfs.hello]
  boot_params     = "console=ttyS0 quiet name={{.Machine.ShortName}} role={{.Param \"role\"}}"
  required_params = ["role"]

  template "ipxe" {
    path     = "{{.Machine.Address}}.ipxe"
    contents = <<-EOT
      #!ipxe
      kernel {{.Env.PathFor "http" .Env.Kernel}} {{.BootParams}}
      {{range .Env.Initrds}}initrd {{$.Env.PathFor "http" .}}
      {{end}}boot
    EOT
  }
}

disk "os" {
  partition "esp" { type = "esp" }
  boot {
    entry "installed" {
      kernel  = kernel.linux
      initrds = [initramfs.hello]
      options = ["console=ttyS0", "quiet", "name=node", "role=installed"]
    }
  }
}

machine "node" {
  bootenv = "demo-install"
  address = "10.0.2.15"
  mac     = "52:54:00:12:34:56"
  params  = { role = "installing" }
  drive "disk" { image = disk.os }
}

test "install" {
  machine = machine.node
  boot {
    from    = "network"
    fetched = ["ipxe.efi", "10.0.2.15.ipxe", "demo-1/install/linux.vmlinuz"]
    expect  = ["node is installing"]
  }
  boot {
    bootenv     = "local" # built in: its loader gives way to the disk
    from        = "disk"
    entry       = "installed"
    not_fetched = [pattern("vmlinuz")]
    expect      = ["node is installed"]
  }
}
