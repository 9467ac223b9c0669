# kubectl apply -k deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [rtpol.yaml]

# Put here the name under which you pushed the image.
images:
  - name: rtpol
    newName: rtpol
    newTag: 0.1.0

# The ConfigMap's name follows its content, so a change restarts the pods one by one.
configMapGenerator:
  - name: rtpol
    files: [config.toml]
