# A product that scripts share. Its system is busybox, with the prompt "acme# ".

kernel "linux" {}

tree "system" {
  program "/bin/busybox" { from = "/bin/busybox" }
  file "/sbin/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/busybox sh
      /bin/busybox --install -s /bin
      export PATH=/bin:/usr/bin PS1='acme# '
      acme-boxctl ready
      exec sh +m
    EOT
  }
}

locals {
  acme = { name = "Acme Box", options = ["console=ttyS0", "quiet"] }
}
