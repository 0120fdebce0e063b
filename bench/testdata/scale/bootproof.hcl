variable "from" {}

tree "all" {
  copy "/" { from = var.from }
}

filesystem "all" {
  for_each = ["ext4", "erofs", "squashfs"]
  format   = each.key
  tree     = tree.all
}
