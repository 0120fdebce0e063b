# One image, reached in each way. The host's ssh and scp go through the forward.

machine "ssh" {
  drive "disk" { image = disk.os }
  network {
    forward "ssh" { guest = 22 }
  }
  login {
    user = "root"
    key  = "id"
  }
}

machine "console" {
  drive "disk" { image = disk.os }
  network {
    forward "ssh" { guest = 22 }
  }
}
