tree "all" {
  copy "/" {
    from = "../root"
    keep = ["modes", "owners", "xattrs"] # as the peers do
  }
}

filesystem "root" {
  format      = "erofs"
  compression = "lz4"
  tree        = tree.all
}

disk "os" {
  outputs  = ["qcow2", "vmdk"]
  compress = true
  partition "system" {
    format = "ext4"
    size   = "1GiB"
    tree   = tree.all
  }
  partition "data" {
    format = "ext4"
    size   = "1GiB"
  }
}
