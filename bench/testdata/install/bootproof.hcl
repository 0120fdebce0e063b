variable "packages" { type = list(string) }
variable "last" {}

repository "debian" { suite = "bookworm" }

tree "root" {
  install {
    from     = [repository.debian]
    packages = var.packages
  }
  file "/etc/last" { content = var.last }
}

filesystem "root" {
  format = "ext4"
  tree   = tree.root
}
