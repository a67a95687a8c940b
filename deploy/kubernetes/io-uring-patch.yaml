# Lets the router use io_uring. First copy container/seccomp.json to
# /var/lib/kubelet/seccomp/cdni-router.json on every node, and then run:
#   kubectl patch deployment cdni-router --patch-file deploy/kubernetes/io-uring-patch.yaml
spec:
  template:
    spec:
      securityContext:
        seccompProfile: { type: Localhost, localhostProfile: cdni-router.json }
