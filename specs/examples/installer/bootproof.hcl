# An installer stick, updates that roll back, and recovery. Try: bootproof test; bootproof boot blank

kernel "linux" {}

# What each release does once it has started.
locals {
  releases = {
    "1.0" = "rayosctl ready"
    "1.1" = "rayosctl ready"
    "2.0" = "sleep 1000" # this one hangs
  }
}

tree "system" {
  for_each = local.releases
  program "programs" {
    for_each = ["sh", "cat", "dd", "ln", "ls", "mount", "rm", "sleep", "sync", "umount"]
    path     = "/bin/${each.key}"
    from     = "/bin/${each.key}"
  }
  file "/sbin/init" {
    mode    = "0755"
    content = <<-EOT
      #!/bin/sh
      export PATH=/bin:/usr/bin PS1='rayos# '
      echo "RayOS $RAYOS_VERSION is starting$${RAYOS_SAFE_MODE:+ in safe mode}"
      ${each.value}
      exec sh +m
    EOT
  }
}

installer "rayos" {
  for_each = local.releases
  name     = "RayOS"
  version  = each.key
  kernel   = kernel.linux
  system   = tree.system[each.key]
  options  = ["quiet"]

  # These are short, so that the tests are.
  tries         = 2
  ready_timeout = each.key == "2.0" ? "3s" : "2m"
  menu_timeout  = "1s"

  # Also build the disk as the stick would leave it.
  installed { data_size = "256MiB" }
}
