tree "all" {
  copy "/" {
    from = "root"
    keep = ["modes", "owners", "xattrs"] # as the peers do
  }
}

tree "esp" {
  copy "/" { from = "root/esp" }
}

tree "system" {
  copy "/" {
    from = "root"
    keep = ["modes", "owners"]
  }
  remove "/esp" {}
}

filesystem "root" {
  format = "squashfs"
  tree   = tree.all
}

disk "os" {
  partition "esp" {
    type = "esp"
    size = "256MiB"
    tree = tree.esp
  }
  partition "system" {
    format = "ext4"
    size   = "1GiB"
    tree   = tree.system
  }
  partition "data" {
    format = "ext4"
    size   = "1GiB"
  }
}
