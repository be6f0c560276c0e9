# Reclusters each night. Set the image, and a claim that holds the logs, the state and the results.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: corrclust-recluster
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 3  # A run that was killed is safe to repeat.
      podFailurePolicy:
        rules:
          - action: FailJob  # Bad input would only fail again.
            onExitCodes: {operator: In, values: [2]}
      template:
        spec:
          restartPolicy: Never
          securityContext: {runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000}
          containers:
            - name: recluster
              image: corrclust:0.1.0
              command: [corrclust]
              args: [recluster, /data/logs, --state=/data/state, --every=1d, --window=28d, --output=/data/periods, --workers=2]
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: corrclust}
