# The worker image with the Flex Template launcher. From the repository's root, after building that image:
#   docker build -t corrclust-template deploy/dataflow
ARG WORKER=corrclust:latest
ARG LAUNCHER=gcr.io/dataflow-templates-base/python311-template-launcher-base:latest
FROM $LAUNCHER AS launcher

FROM $WORKER
COPY --from=launcher /opt/google/dataflow/python_template_launcher /opt/google/dataflow/python_template_launcher
COPY template.py /template/template.py
ENV FLEX_TEMPLATE_PYTHON_PY_FILE=/template/template.py
ENTRYPOINT ["/opt/google/dataflow/python_template_launcher"]
